package config

import (
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

// field is one setting, as its struct tags describe it.
type field struct {
	key   string
	index int
	typ   reflect.Type
	min   int64
	words []string
	flags []string
}

func (f *field) is(flag string) bool { return slices.Contains(f.flags, flag) }

// hasTwin reports whether key_file may stand in for key.
func (f *field) hasTwin() bool { return f.is("secret") }

// Types that are written as strings, whatever they are made of.
var (
	durationType = reflect.TypeFor[time.Duration]()
	prefixType   = reflect.TypeFor[netip.Prefix]()
	targetType   = reflect.TypeFor[*login.Target]()
	levelType    = reflect.TypeFor[zerolog.Level]()
)

// tables holds the fields of every struct under Config.
var tables = describe(reflect.TypeFor[Config](), map[reflect.Type][]field{})

func describe(table reflect.Type, all map[reflect.Type][]field) map[reflect.Type][]field {
	for i := range table.NumField() {
		member := table.Field(i)
		f := field{key: member.Tag.Get("key"), index: i, typ: member.Type}
		if f.key == "" {
			continue
		}
		f.min, _ = strconv.ParseInt(member.Tag.Get("min"), 10, 64)
		f.words, f.flags = strings.Fields(member.Tag.Get("of")), strings.Fields(member.Tag.Get("is"))
		all[table] = append(all[table], f)
		if inner := tableIn(f.typ); inner != nil {
			describe(inner, all)
		}
	}
	return all
}

// tableIn returns the struct of settings that t is, points to or holds, or nil.
func tableIn(t reflect.Type) reflect.Type {
	switch kind := t.Kind(); {
	case t == targetType || t == prefixType:
		return nil
	case kind == reflect.Struct:
		return t
	case kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Map:
		return tableIn(t.Elem())
	default:
		return nil
	}
}

// keysOf returns the keys that a table takes, twins included.
func keysOf(table reflect.Type) []string {
	var keys []string
	for _, f := range tables[table] {
		if keys = append(keys, f.key); f.hasTwin() {
			keys = append(keys, f.key+twinSuffix)
		}
	}
	return keys
}

// homeOf returns the header of a table that takes key, looking under table,
// whose own dotted name is name.
func homeOf(key string, table reflect.Type, name string) (header string, ok bool) {
	if slices.Contains(keysOf(table), key) {
		return name, true
	}
	for _, f := range tables[table] {
		inner := tableIn(f.typ)
		if inner == nil {
			continue
		}
		path := join(name, f.key)
		if f.typ.Kind() == reflect.Map {
			path += ".ID"
		}
		if header, ok := homeOf(key, inner, path); ok {
			return header, true
		}
	}
	return "", false
}

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}
