// Package testbench holds the end-to-end tests, which run the built programs
// against each other, the stock pppd and the kernel's serial drivers. It has no
// API; docs/testing.md says what the tests need.
package testbench
