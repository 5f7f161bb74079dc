package peer

import (
	"slices"
	"sync"

	"pppq/pppd"
	"pppq/pppd/control"
)

// keptRecords is ten minutes of periods, with room for the events among them.
const keptRecords = 180

// journal is what the peer knows of its calls, for status.
type journal struct {
	mu      sync.Mutex
	link    *pppd.Link // the latest
	cause   *string
	history []control.Record
}

func (j *journal) began(link *pppd.Link) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.link = link
}

func (j *journal) ended(cause error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.cause = new(cause.Error())
}

func (j *journal) add(r control.Record) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.history) == keptRecords {
		j.history = slices.Delete(j.history, 0, 1)
	}
	j.history = append(j.history, r)
}
