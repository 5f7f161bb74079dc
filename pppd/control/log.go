package control

// LogVersion is the Version of the entries that this release writes.
const LogVersion = 1

// LogEntry is one line of an lqm-log file.
type LogEntry struct {
	Version   int    `json:"version"`
	Interface string `json:"interface"`
	Device    string `json:"device"`
	Record
}
