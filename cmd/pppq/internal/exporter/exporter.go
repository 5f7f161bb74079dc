// Package exporter turns the status of links into Prometheus metrics.
package exporter

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/common/expfmt"
	"golang.org/x/time/rate"

	"pppq/pppd/control"
)

// A Prometheus server keeps one connection, and asks once at a time.
const (
	maxClients = 64
	maxScrapes = 8
	maxHeader  = 16 << 10
)

// Lister is control.List: it may return some links along with an error.
type Lister func(context.Context) ([]control.Status, error)

// Serve answers scrapes until ctx ends. Daemons that do not answer are named
// on stderr, once a minute.
func Serve(ctx context.Context, listener net.Listener, list Lister, stderr io.Writer) error {
	logger := log.New(stderr, "", log.LstdFlags)
	complaints := rate.Sometimes{Interval: time.Minute}
	registry := newRegistry(func() ([]control.Status, error) {
		links, err := list(ctx)
		if err != nil {
			complaints.Do(func() { logger.Print(err) })
		}
		return links, err
	})
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorLog: logger, MaxRequestsInFlight: maxScrapes}))
	mux.Handle("GET /{$}", http.RedirectHandler("/metrics", http.StatusFound))
	server := &http.Server{
		Handler: mux, ErrorLog: logger, MaxHeaderBytes: maxHeader, ConnState: limitClients(),
		ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 5 * time.Minute,
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// limitClients turns away each connection beyond maxClients.
func limitClients() func(net.Conn, http.ConnState) {
	var open atomic.Int32
	return func(conn net.Conn, state http.ConnState) {
		switch {
		case state == http.StateClosed:
			open.Add(-1)
		case state == http.StateNew && open.Add(1) > maxClients:
			// A new connection has room for this, so the write cannot block.
			_, _ = fmt.Fprintf(conn, "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\n\r\nThe limit is %d clients; try again later.\n", maxClients)
			_ = conn.Close()
		}
	}
}

// Print writes one scrape in the text format. As in a scrape, a daemon that does
// not answer is a metric and not an error.
func Print(ctx context.Context, w io.Writer, list Lister) error {
	families, err := newRegistry(func() ([]control.Status, error) { return list(ctx) }).Gather()
	for _, family := range families {
		if err == nil {
			_, err = expfmt.MetricFamilyToText(w, family)
		}
	}
	return err
}

func newRegistry(c collector) *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(c)
	return registry
}
