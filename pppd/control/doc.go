// Package control holds the status of a link, and the client of the Unix socket
// through which a daemon serves it and takes orders.
package control
