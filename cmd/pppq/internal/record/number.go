package record

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A mark is the point or comma that a file puts before decimals.
type mark byte

const unknownMark mark = 0

var (
	errNumber    = errors.New("is not a number")
	errAmbiguous = errors.New("could have decimals or thousands; save the numbers without thousands separators")
	errMixed     = errors.New("does not use the decimal mark of the rows before it")
	errRange     = errors.New("is too large")
)

var grouped = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}([.,' ’\x{a0}\x{202f}]\d{3})+$`)

// markOf returns the decimal mark that a number proves. 1,234 proves none.
func markOf(cell string) mark {
	i := strings.LastIndexAny(cell, ".,")
	if i < 0 || isDate(cell) || grouped.MatchString(cell) && strings.Trim(cell, "+-0123456789"+cell[i:i+1]) == "" {
		return unknownMark
	}
	return mark(cell[i])
}

// decimal returns a number times scale, which is a power of ten, and whether
// that is exact. It uses no float, which would round a Unix time to 238 ns.
func (m mark) decimal(cell string, scale int64) (value int64, exact bool, err error) {
	if m == unknownMark && strings.ContainsAny(cell, ".,") {
		m = markOf(cell)
		if m == unknownMark && grouped.MatchString(cell) {
			return 0, false, errAmbiguous
		}
	}
	cell, negative := strings.CutPrefix(cell, "-")
	cell = strings.TrimPrefix(cell, "+")
	exponent := 0
	if i := max(strings.IndexByte(cell, 'e'), strings.IndexByte(cell, 'E')); i >= 0 {
		if exponent, err = strconv.Atoi(cell[i+1:]); err != nil || exponent < -99 || exponent > 99 {
			return 0, false, errNumber
		}
		cell = cell[:i]
	}
	whole, fraction := cell, ""
	if i := strings.IndexByte(cell, byte(m)); i >= 0 && m != unknownMark {
		whole, fraction = cell[:i], cell[i+1:]
	}
	if !digits(whole) && grouped.MatchString(whole) {
		whole = strings.Join(strings.FieldsFunc(whole, func(r rune) bool { return r < '0' || r > '9' }), "")
	}
	switch {
	case digits(whole) && digits(fraction) && len(whole)+len(fraction) > 0:
	case digits(strings.NewReplacer(".", "", ",", "").Replace(cell)) && strings.Count(cell, ".")+strings.Count(cell, ",") == 1 && len(cell) > 1:
		return 0, false, errMixed
	default:
		return 0, false, errNumber
	}

	keep := len(whole) + exponent // digits before the point, once scaled
	for ; scale > 1; scale /= 10 {
		keep++
	}
	exact = true
	for i := range max(keep, len(whole)+len(fraction)) {
		var digit int64
		if i < len(whole) {
			digit = int64(whole[i] - '0')
		} else if i-len(whole) < len(fraction) {
			digit = int64(fraction[i-len(whole)] - '0')
		}
		switch {
		case i >= keep:
			exact = exact && digit == 0
			if i == keep && digit >= 5 {
				value++
			}
		case value >= math.MaxInt64/10:
			return 0, false, errRange
		default:
			value = value*10 + digit
		}
	}
	if negative {
		value = -value
	}
	return value, exact, nil
}

func digits(s string) bool {
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return false
		}
	}
	return true
}

// whole reads a count from 0 to most.
func (m mark) whole(cell string, most int64) (int64, error) {
	n, exact, err := m.decimal(cell, 1)
	switch mantissa, _, scientific := strings.Cut(strings.ToUpper(cell), "E"); {
	case err != nil:
		return 0, err
	case !exact || n < 0:
		return 0, errors.New("is not a whole number from 0 up")
	case n > most:
		return 0, errRange
	case scientific && n >= 1e6 && len(mantissa) <= len(strconv.FormatInt(n, 10)):
		return 0, errors.New("has lost digits; format the column as a plain number and save it again")
	}
	return n, nil
}

// isDate goes by the look of a cell, so that a bad date gets a date's error.
func isDate(cell string) bool {
	return len(cell) > 4 && digits(cell[:1]) &&
		(cell[4] == '-' && digits(cell[:4]) || strings.IndexByte(cell, ':') >= 0 || strings.IndexByte(cell, '/') >= 0)
}

// date reads RFC 3339, and the forms that spreadsheets make of it: a space for
// the T (§5.6), a decimal comma, and no zone, which is then taken to be UTC.
func date(cell string) (t time.Time, zoned bool, err error) {
	if t, err = time.Parse(time.RFC3339, cell); err == nil {
		return t, true, nil
	}
	cell = strings.Replace(strings.ToUpper(cell), " ", "T", 1)
	for i, zone := range []string{"", "Z07:00", "Z0700", "Z07", " Z07:00", " Z0700", " UTC"} {
		if t, err = time.Parse("2006-01-02T15:04:05"+zone, cell); err == nil {
			return t, i > 0, nil
		}
	}
	return t, false, errors.New("is not an RFC 3339 time, such as 2026-01-31T14:05:09.25Z")
}
