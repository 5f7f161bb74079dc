// Package benchmark measures pppq and the stock pppd side by side. It holds no
// tests. docs/performance.md gives its command, its method and its results.
package benchmark
