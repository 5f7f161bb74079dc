package control

// LogEntry is one line of an lqm-log file.
type LogEntry struct {
	// Version is that of the format, and so far always 1.
	Version   int    `json:"version"`
	Interface string `json:"interface"`
	Device    string `json:"device"`
	Record
}
