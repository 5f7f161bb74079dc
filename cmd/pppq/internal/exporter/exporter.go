// Package exporter turns the status of links into Prometheus metrics.
package exporter

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/common/expfmt"

	"pppq/pppd/control"
)

// Lister is control.List: it may return some links along with an error.
type Lister func(context.Context) ([]control.Status, error)

// Serve answers scrapes until ctx ends. Daemons that do not answer are named
// on stderr.
func Serve(ctx context.Context, listener net.Listener, list Lister, stderr io.Writer) error {
	logger := log.New(stderr, "", log.LstdFlags)
	registry := newRegistry(func() ([]control.Status, error) {
		links, err := list(ctx)
		if err != nil {
			logger.Print(err)
		}
		return links, err
	})
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorLog: logger, MaxRequestsInFlight: 8}))
	mux.Handle("GET /{$}", http.RedirectHandler("/metrics", http.StatusFound))
	server := &http.Server{
		Handler: mux, ErrorLog: logger,
		ReadTimeout: 30 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 5 * time.Minute,
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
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
