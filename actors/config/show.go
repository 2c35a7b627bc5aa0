package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Settings returns the daemon's own settings by their keys, as nested maps.
// Projects and secrets are left out.
func (c *Config) Settings() map[string]any {
	own := *c
	own.Projects = nil
	return showTable(reflect.ValueOf(own))
}

// Settings returns the project's settings in the form that ParseProject reads.
// Secrets and commands are left out, and so are the URLs' passwords and parameters
// other than sslmode.
func (p *Project) Settings() map[string]any {
	settings := showTable(reflect.ValueOf(*p))
	if p.IdleHoldersOnly {
		delete(settings, "client_idle_timeout") // given back, it would apply to every client
	}
	if wake, ok := settings["wake"].(map[string]any); ok && p.Wake.Driver != DriverHTTP {
		delete(wake, "method")
	}
	return settings
}

// Equal reports whether two projects have the same settings.
func (p *Project) Equal(q *Project) bool {
	if !p.Upstream.Equal(q.Upstream) || !slices.EqualFunc(p.Replicas, q.Replicas, (*login.Target).Equal) {
		return false
	}
	rest := *q
	rest.Upstream, rest.Replicas = p.Upstream, p.Replicas
	return reflect.DeepEqual(p, &rest)
}

func showTable(table reflect.Value) map[string]any {
	settings := map[string]any{}
	for _, f := range tables[table.Type()] {
		value := table.Field(f.index)
		isTarget := f.typ == targetType || f.typ == reflect.SliceOf(targetType)
		kind := value.Kind()
		absent := value.IsZero() && (kind == reflect.Pointer || kind == reflect.Map || kind == reflect.String)
		if !absent && !f.is("command") && (isTarget || !f.is("secret")) {
			settings[f.key] = show(value)
		}
	}
	return settings
}

func show(value reflect.Value) any {
	switch v := value.Interface().(type) {
	case time.Duration:
		return showDuration(v)
	case fmt.Stringer:
		return v.String()
	}
	switch value.Kind() {
	case reflect.Pointer:
		return showTable(value.Elem())
	case reflect.Struct:
		return showTable(value)
	case reflect.Slice:
		items := make([]any, value.Len())
		for i := range items {
			items[i] = show(value.Index(i))
		}
		return items
	case reflect.String:
		return value.String()
	default:
		return value.Interface()
	}
}

// showDuration writes 5m rather than 5m0s.
func showDuration(duration time.Duration) string {
	text := duration.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// ProjectSchema returns the JSON Schema of what ParseProject reads.
func ProjectSchema() map[string]any {
	defaults := NewProject("", nil).Settings()
	defaults["wake"] = showTable(reflect.ValueOf(*NewWake("")))
	schema := schemaOf(&field{}, reflect.TypeFor[Project](), defaults)
	schema["required"] = []string{"upstream"}
	return schema
}

func schemaOf(f *field, t reflect.Type, fallback any) map[string]any {
	schema := map[string]any{"type": "string"}
	switch kind := t.Kind(); {
	case t == durationType:
		schema["examples"] = []string{"30s"}
	case t == targetType || t == prefixType:
	case kind == reflect.Pointer:
		return schemaOf(f, t.Elem(), fallback)
	case kind == reflect.Struct:
		defaults, _ := fallback.(map[string]any)
		properties := map[string]any{}
		for _, member := range tables[t] {
			if !member.is("local") {
				properties[member.key] = schemaOf(&member, member.typ, defaults[member.key])
			}
		}
		return map[string]any{"type": "object", "properties": properties, "additionalProperties": false}
	case kind == reflect.Slice:
		return map[string]any{"type": "array", "items": schemaOf(f, t.Elem(), nil)}
	case kind == reflect.Map:
		return map[string]any{"type": "object", "additionalProperties": schema}
	case kind == reflect.Bool:
		schema["type"] = "boolean"
	case kind == reflect.Int:
		schema["type"], schema["minimum"] = "integer", f.min
	case kind == reflect.Float64:
		schema["type"], schema["minimum"] = "number", f.min
	case len(f.words) > 0:
		schema["enum"] = f.words
	}
	if fallback != nil {
		schema["default"] = fallback
	}
	return schema
}
