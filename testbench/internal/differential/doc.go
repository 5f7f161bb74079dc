// Package differential holds pppqd against the stock pppd. It has only tests.
//
// A scenario is files, a command line, a scripted peer and events. What a user can
// observe of pppd in each is kept in testdata/pppd.txt. One test runs pppd in a
// guest to check that record, and another holds pppqd to it. A difference fails
// unless the scenario names the row of docs/migrating.md that gives its reason.
//
// To record a new scenario:
//
//	go test ./testbench/internal/differential -run Guest -update -scenario NAME
//
// Scenarios marked since25 were recorded from pppd 2.5.2, and run in the guest
// only with -pppd25 PATH.
package differential
