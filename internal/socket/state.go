package socket

import "os"

// lastingDir is made by the packages. A daemon does not make it, so that one which
// was only copied to a gateway writes nothing to its flash.
const lastingDir = "/var/lib/pppq"

// StateDirs lists the folders that may hold history, the preferred one first.
func StateDirs() []string {
	if dir := os.Getenv("PPPQ_STATE"); dir != "" {
		return []string{dir}
	}
	if os.Getenv("PPPQ_RUN") != "" {
		return Dirs()
	}
	return append([]string{lastingDir}, Dirs()...)
}
