package auth

import (
	"pppq/hdlc"
	"pppq/lcp"
)

// Method is a way to prove a name, or a set of them joined with |.
type Method uint8

// The methods.
const (
	MethodPAP      Method = 1 << iota // RFC 1334
	MethodCHAP                        // RFC 1994, with MD5
	MethodMSCHAPv2                    // RFC 2759
)

// MaxCredential is the most that PAP's length fields can say (RFC 1334 §2.2.1).
const MaxCredential = 255

// Methods are in order of preference, which is pppd's.
var Methods = []Method{MethodCHAP, MethodMSCHAPv2, MethodPAP}

// Names are the methods as a log names them, and Options as LCP does.
var (
	Names   = map[Method]string{MethodPAP: "PAP", MethodCHAP: "CHAP", MethodMSCHAPv2: "MS-CHAPv2"}
	Options = map[Method]lcp.Auth{
		MethodPAP:      {Protocol: uint16(hdlc.PAP)},
		MethodCHAP:     {Protocol: uint16(hdlc.CHAP), Algorithm: 5},
		MethodMSCHAPv2: {Protocol: uint16(hdlc.CHAP), Algorithm: 0x81},
	}
)

// NewServer returns the role that checks a name by a method.
func NewServer(m Method, cfg Config) Role {
	if m == MethodPAP {
		return NewPAPServer(cfg)
	}
	return NewCHAPServer(cfg, algorithms[m])
}

// NewClient returns the role that proves a name by a method.
func NewClient(m Method, cfg Config) Role {
	if m == MethodPAP {
		return NewPAPClient(cfg)
	}
	return NewCHAPClient(cfg, algorithms[m])
}

var algorithms = map[Method]Algorithm{MethodCHAP: MD5{}, MethodMSCHAPv2: MSCHAPv2{}}
