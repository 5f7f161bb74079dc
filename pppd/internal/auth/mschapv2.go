package auth

import (
	"crypto/des"
	"crypto/sha1"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/crypto/md4" //nolint:staticcheck // broken, but RFC 2759 is built on it
)

// The layout of a Response's Value (RFC 2759 §4).
const (
	ntResponseAt = challengeLen + 8
	flagsAt      = ntResponseAt + 24
	responseLen  = flagsAt + 1
)

// MSCHAPv2 is the algorithm of RFC 2759. It neither retries nor changes a password.
type MSCHAPv2 struct{}

func (MSCHAPv2) respond(_ uint8, challenge []byte, name, secret string) ([]byte, string) {
	if len(challenge) != challengeLen {
		return nil, ""
	}
	value := make([]byte, responseLen)
	copy(value, random(challengeLen))
	nt, proof := generateResponses(challenge, value[:challengeLen], name, secret)
	copy(value[ntResponseAt:], nt)
	return value, proof
}

func (MSCHAPv2) verify(_ uint8, challenge, value []byte, name, secret string) (string, bool) {
	if len(value) != responseLen {
		return "", false
	}
	for _, form := range []string{secret, Widened(secret)} {
		nt, proof := generateResponses(challenge, value[:challengeLen], name, form)
		if subtle.ConstantTimeCompare(nt, value[ntResponseAt:flagsAt]) == 1 {
			return proof, true
		}
	}
	return "", false
}

// Widened takes each byte of a password for one character. pppd and lwIP hash that
// form, where Windows hashes the characters that UTF-8 stands for (RFC 2759 §8.3).
func Widened(password string) string {
	var runes []rune
	for _, c := range []byte(password) {
		runes = append(runes, rune(c))
	}
	return string(runes)
}

func (MSCHAPv2) failure() string {
	return fmt.Sprintf("E=691 R=0 C=%X V=3 M=Access denied", random(challengeLen))
}

// failures are the error codes of §6.
var failures = map[string]string{
	"E=646": "restricted logon hours", "E=647": "account disabled", "E=648": "password expired",
	"E=649": "no dial-in permission", "E=691": "authentication failure", "E=709": "error changing password",
}

func (MSCHAPv2) explain(message string) string {
	code, _, _ := strings.Cut(message, " ")
	meaning, known := failures[code]
	if !known {
		return message
	}
	if _, words, ok := strings.Cut(message, " M="); ok {
		meaning += ": " + words
	}
	return code + " " + meaning
}

// generateResponses is GenerateNTResponse (§8.1) and, from that,
// GenerateAuthenticatorResponse (§8.7).
func generateResponses(authenticatorChallenge, peerChallenge []byte, name, password string) (nt []byte, authenticator string) {
	const (
		magic1 = "Magic server to client signing constant"
		magic2 = "Pad to make it do more than one iteration"
	)
	challenge, hash := challengeHash(peerChallenge, authenticatorChallenge, name), ntPasswordHash(password)
	nt = challengeResponse(challenge, hash)
	digest := sha1.Sum(slices.Concat(md4Sum(hash), nt, []byte(magic1)))
	return nt, fmt.Sprintf("S=%X", sha1.Sum(slices.Concat(digest[:], challenge, []byte(magic2))))
}

// challengeHash is §8.2.
func challengeHash(peerChallenge, authenticatorChallenge []byte, name string) []byte {
	digest := sha1.Sum(slices.Concat(peerChallenge, authenticatorChallenge, []byte(StripDomain(name))))
	return digest[:des.BlockSize]
}

// ntPasswordHash is §8.3. A password that is not UTF-8 is taken as Latin-1.
func ntPasswordHash(password string) []byte {
	if !utf8.ValidString(password) {
		password = Widened(password)
	}
	var unicode []byte
	for _, unit := range utf16.Encode([]rune(password)) {
		unicode = binary.LittleEndian.AppendUint16(unicode, unit)
	}
	return md4Sum(unicode)
}

func md4Sum(b []byte) []byte {
	h := md4.New()
	h.Write(b)
	return h.Sum(nil)
}

// challengeResponse is §8.5.
func challengeResponse(challenge, passwordHash []byte) (response []byte) {
	var padded [21]byte
	copy(padded[:], passwordHash)
	for key := range slices.Chunk(padded[:], 7) {
		response = append(response, desEncrypt(challenge, key)...)
	}
	return response
}

// desEncrypt is §8.6. It leaves the parity bits as they fall, since DES ignores them.
func desEncrypt(clear, key []byte) []byte {
	bits := binary.BigEndian.Uint64(append([]byte{0}, key...))
	var spread [8]byte
	for i := range spread {
		spread[i] = byte(bits>>(49-7*i)) << 1
	}
	block, _ := des.NewCipher(spread[:]) // it minds only the key's size
	cypher := make([]byte, des.BlockSize)
	block.Encrypt(cypher, clear)
	return cypher
}
