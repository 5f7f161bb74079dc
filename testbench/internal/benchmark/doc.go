// Package benchmark measures pppq and the stock pppd side by side. It holds no
// tests. docs/performance.md gives its command and its results. It prints every
// row, and then each target as met or missed.
//
// # Rows
//
// A row's name is baud/line/load/near-far, and then any variant, such as mtu296,
// adaptive or repair: 115200/1e-5/up/pppq-pppd is one. The line is clean, a bit
// error rate, radio, small-radio, satellite (300 ms each way), bus, long or
// overrun. The load is up, down, both, or text, an upload with Deflate. Other rows
// are size, codec, idle, unpaced/noccp, unpaced/deflate and unpaced/text.
//
// -rows chooses rows by a regular expression, -options adds words to every
// daemon's command, and -lines sets how many lines run at once.
//
// # Method
//
// A line joins two ptys, which hide about 20 KB each. Bit errors hit all ten bits
// of a byte. On a cable a transfer lasts 40 s at 115200 baud, 120 s below that and
// 15 s above; rows_test.go has the other lines. Pings take about 1.5% of the line.
//
// A clean row is the mean of 3 runs (-runs), and a row with loss of 16 seeds
// (-seeds). Each seed gives both implementations errors at the same places in the
// stream, and the standard error of their difference is printed.
//
// Memory (peak resident) and CPU (of one core) are the near daemon's. pppd's leave
// out the kernel, which carries its packets.
package benchmark
