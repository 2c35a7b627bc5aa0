package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config/internal/tree"
)

// Upper bounds that keep sums of settings from overflowing.
const (
	maxCount    = math.MaxInt32
	maxBytes    = min(1<<40, math.MaxInt)
	maxDuration = 10 * 365 * 24 * time.Hour
)

func (d *decoder) scalar(p place, f *field, out reflect.Value) {
	text, err := d.expand(p, f)
	if err == nil {
		err = d.parse(p.Kind, text, f, out)
	}
	if err != nil {
		d.fail(p, "%v", err)
	}
}

func (d *decoder) parse(kind tree.Kind, text string, f *field, out reflect.Value) error {
	var value any
	var err error
	switch t := out.Type(); {
	case kind == tree.List || kind == tree.Table || kind == tree.Date:
		err = fmt.Errorf("expected a single value, found %s", kind)
	case t == durationType:
		value, err = parseDuration(text, f)
	case f.is("bytes"):
		value, err = parseBytes(text, f)
	case t.Kind() == reflect.Int:
		value, err = parseCount(kind, text, f)
	case t.Kind() == reflect.Float64:
		value, err = parseRate(kind, text)
	case t.Kind() == reflect.Bool && kind != tree.Bool:
		err = fmt.Errorf("expected true or false without quotes, found %s", kind)
	case t.Kind() == reflect.Bool:
		value = text == "true"
	case kind != tree.String:
		err = fmt.Errorf("expected a string in quotes, found %s", kind)
	default:
		value, err = d.parseString(text, f, t)
	}
	if err == nil {
		out.Set(reflect.ValueOf(value).Convert(out.Type()))
	}
	return err
}

func (d *decoder) parseString(text string, f *field, t reflect.Type) (any, error) {
	switch {
	case strings.ContainsRune(text, 0):
		return nil, errors.New("must not hold a NUL character")
	case len(f.words) > 0 && !slices.Contains(f.words, text):
		return nil, fmt.Errorf("%q is not one of %s; did you mean %q?",
			clip(text), strings.Join(f.words, ", "), nearest(text, f.words))
	case t == levelType:
		return zerolog.ParseLevel(text)
	case t == prefixType:
		return parsePrefix(strings.TrimSpace(text))
	case t == targetType:
		return d.parseTarget(strings.TrimSpace(text))
	case f.is("path"):
		return d.path(text)
	default:
		return text, nil
	}
}

func parseDuration(text string, f *field) (time.Duration, error) {
	duration, err := time.ParseDuration(text)
	if _, bare := strconv.ParseFloat(text, 64); err != nil && bare == nil {
		return 0, fmt.Errorf(`%s needs a unit, as in "%[1]ss" or "%[1]sms"`, clip(text))
	}
	switch {
	case err != nil:
		return 0, fmt.Errorf(`%q is not a duration; write it like "500ms", "30s", "5m" or "1h30m"`, clip(text))
	case duration < 0 || duration > maxDuration:
		return 0, fmt.Errorf("%q must be between 0 and ten years", text)
	case duration == 0 && f.is("positive"):
		return 0, errors.New("must be longer than 0s")
	}
	return duration, nil
}

func parseBytes(text string, f *field) (int, error) {
	// humanize drops commas, which would read 1,5GiB as 15GiB.
	size, err := humanize.ParseBytes(strings.ReplaceAll(text, "_", ""))
	if err != nil || strings.Contains(text, ",") {
		return 0, fmt.Errorf(`%q is not a size; write it like "512KiB", "256MiB" or "1.5GiB"`, clip(text))
	}
	if size > maxBytes || int64(size) < f.min {
		return 0, fmt.Errorf("%q is %s; it must be between %s and %s", clip(text),
			humanize.IBytes(size), humanize.IBytes(uint64(f.min)), humanize.IBytes(maxBytes))
	}
	return int(size), nil
}

func parseCount(kind tree.Kind, text string, f *field) (int, error) {
	if kind != tree.Number {
		return 0, fmt.Errorf("expected a whole number without quotes, found %s", kind)
	}
	count, err := strconv.ParseInt(text, 0, 64)
	if err != nil || count < f.min || count > maxCount {
		return 0, fmt.Errorf("%s must be a whole number from %d to %d", clip(text), f.min, maxCount)
	}
	return int(count), nil
}

func parseRate(kind tree.Kind, text string) (float64, error) {
	if kind != tree.Number {
		return 0, fmt.Errorf("expected a number without quotes, found %s", kind)
	}
	rate, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	if err != nil || math.IsNaN(rate) || rate < 0 || rate > maxCount {
		return 0, fmt.Errorf("%s must be a number from 0 to %d", clip(text), maxCount)
	}
	return rate, nil
}

// parsePrefix takes a lone address for a network of one.
func parsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if address, lone := netip.ParseAddr(text); lone == nil {
		prefix, err = address.Prefix(address.BitLen())
	}
	if err != nil {
		return prefix, fmt.Errorf(`%q is not an IP network; write it like "10.0.0.0/8" or "2001:db8::/32"`, clip(text))
	}
	const mappedBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return prefix.Masked(), nil
}
