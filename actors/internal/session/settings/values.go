// Package settings describes a session's run-time settings as values that
// compare in one step, and writes the SQL that reads and restores them. It does
// no I/O.
package settings

import (
	"encoding/base64"
	"iter"
	"maps"
	"slices"
	"strings"
	"unique"
)

// Values is an immutable set of settings. Equal sets share their memory and are
// equal under ==. The zero Values is empty.
type Values struct {
	packed unique.Handle[string] // name, NUL, value, NUL, in order of name
}

// Of returns the set that m holds.
func Of(m map[string]string) Values {
	if len(m) == 0 {
		return Values{}
	}
	var b strings.Builder
	for _, name := range slices.Sorted(maps.Keys(m)) {
		b.WriteString(name)
		b.WriteByte(0)
		b.WriteString(m[name])
		b.WriteByte(0)
	}
	return Values{unique.Make(b.String())}
}

// Packed returns a text that is equal for equal sets only, in every process.
func (v Values) Packed() string {
	if v == (Values{}) {
		return ""
	}
	return v.packed.Value()
}

// All yields the settings in order of name.
func (v Values) All() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for rest := v.Packed(); rest != ""; {
			var name, value string
			name, rest, _ = strings.Cut(rest, "\x00")
			value, rest, _ = strings.Cut(rest, "\x00")
			if !yield(name, value) {
				return
			}
		}
	}
}

// Get returns the value of one setting.
func (v Values) Get(name string) (value string, ok bool) {
	for n, value := range v.All() {
		if n == name {
			return value, true
		}
	}
	return "", false
}

// Map returns the settings as a map that the caller owns.
func (v Values) Map() map[string]string { return maps.Collect(v.All()) }

// With returns v with one setting added or replaced.
func (v Values) With(name, value string) Values {
	m := v.Map()
	m[name] = value
	return Of(m)
}

// Changes yields the settings of v that old lacks or has another value for.
func (v Values) Changes(old Values) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		before := old.Map()
		for name, value := range v.All() {
			if was, ok := before[name]; (!ok || was != value) && !yield(name, value) {
				return
			}
		}
	}
}

// MarshalText encodes the set, whose values need not be UTF-8.
func (v Values) MarshalText() ([]byte, error) {
	return base64.StdEncoding.AppendEncode(nil, []byte(v.Packed())), nil
}

// UnmarshalText is the reverse of MarshalText.
func (v *Values) UnmarshalText(text []byte) error {
	packed, err := base64.StdEncoding.AppendDecode(nil, text)
	*v = Of(Values{unique.Make(string(packed))}.Map())
	return err
}
