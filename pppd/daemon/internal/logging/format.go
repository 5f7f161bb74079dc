package logging

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"pppq/internal/escape"

	"github.com/sirupsen/logrus"
)

// maxLine holds the debug line of a full-size frame.
const maxLine = 8 << 10

// format gives the message as pppd would word it, and then the fields.
func format(e *logrus.Entry) string {
	line := e.Message
	for _, key := range slices.Sorted(maps.Keys(e.Data)) {
		value := fmt.Sprint(e.Data[key])
		if value == "" || strings.ContainsAny(value, ` "=`) {
			value = strconv.Quote(value)
		}
		line += " " + key + "=" + value
	}
	if len(line) > maxLine {
		line = line[:maxLine] + "..."
	}
	return escape.Text(line)
}
