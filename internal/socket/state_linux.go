package socket

import "golang.org/x/sys/unix"

// StateDir returns the folder in which this process is to keep history. The folder
// of the sockets must have been made already.
func StateDir() string {
	dirs := StateDirs()
	for _, dir := range dirs {
		if unix.Access(dir, unix.W_OK|unix.X_OK) == nil {
			return dir
		}
	}
	if dirs[0] == lastingDir {
		return dirs[1]
	}
	return dirs[0]
}
