// Package daemon is pppqd, the Linux process around a link: it reads pppd's
// options, dials, runs the link, keeps routes and hooks in step with its
// quality, and dials again.
//
// A program that calls Main is that same daemon, with plugins of its own.
package daemon
