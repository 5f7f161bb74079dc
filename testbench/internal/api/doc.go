// Package api holds tests of the whole source: that it keeps the interface
// recorded in testdata, and that it passes the type check for every target of a
// release. See docs/compatibility.md.
//
// The record has a fact to a line:
//
//   - go.txt: every exported name of the public packages, as on Linux. An
//     interface is one line, so a further method changes it.
//   - commands.txt: commands, flags, options and exit statuses.
//   - json.txt: the keys, kinds and named values of --json and lqm-log.
//
// The test fails if a line no longer holds, or if something new is not recorded.
// To record it, and so promise it for good:
//
//	go test ./testbench/internal/api -update
//
// That only adds, and leaves alone a file that has a broken line.
//
// The record holds names and shapes; the ordinary tests hold meanings, defaults
// and the socket's commands. Exit statuses are found as the constants exit… (in
// chat, status…) and the maps from a command's Verdict, and a command's JSON by
// the name of its source file, so keep those names too.
//
// Each stored format has a sample, named with v1, in the testdata of the package
// that reads or writes it; those of pppdump are in lqm/testdata/lqr-bsd. Never
// change a sample: a new version of a format gets one of its own.
package api
