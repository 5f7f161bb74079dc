// Package differential holds pppqd against the stock pppd. It has only tests.
//
// A scenario is files, a command line, a scripted peer and events. What a user can
// observe of pppd in each is kept in testdata/pppd.txt. One test runs pppd in a
// guest to check that record, and another holds pppqd to it. A difference fails
// unless the scenario names the row of docs/migrating.md that gives its reason.
package differential
