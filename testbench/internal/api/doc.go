// Package api holds tests of the whole source: that it keeps the interface
// recorded in testdata, and that it passes the type check for every target of a
// release. See docs/compatibility.md.
package api
