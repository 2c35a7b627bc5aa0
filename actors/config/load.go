package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"path/filepath"
	"reflect"

	"github.com/pgbeamd/pgbeamd/actors/config/internal/tree"
)

const maxFileBytes = 256 << 20

// Load reads a settings file. The error has a line for each fault, in the form
// file:line: key: what is wrong.
func Load(path string) (*Config, error) {
	data, err := readFile(path, maxFileBytes)
	if err != nil {
		return nil, err
	}
	c, err := parseFile(path, data)
	if err != nil {
		return nil, err
	}
	c.File, err = filepath.Abs(path)
	return c, err
}

// parseFile reads settings as if they were the file at path.
func parseFile(path string, data []byte) (*Config, error) {
	c := Default()
	if err := decodeLocal(path, data, tree.TOML, c); err != nil {
		return nil, err
	}
	return c, nil
}

// ForUpstream returns the settings of a daemon with no file: one project, which
// every client reaches. It is named after the URL's database if that makes a
// valid ID, and "default" otherwise. more holds other settings by the file's
// keys, such as {"listen": ":6432", "admin": {"listen": ":6480"}}; those under
// "project" go to the project.
func ForUpstream(url string, more map[string]any) (*Config, error) {
	target, err := (&decoder{local: true, dir: "."}).parseTarget(url)
	if err != nil {
		return nil, errors.New("upstream: " + err.Error())
	}
	id := target.Database
	if checkID(id) != nil {
		id = "default"
	}
	project := map[string]any{"upstream": url}
	settings := map[string]any{"default_project": id, "projects": map[string]any{id: project}}
	for key, value := range more {
		if own, ok := value.(map[string]any); ok && key == "project" {
			maps.Copy(project, own)
		} else {
			settings[key] = value
		}
	}
	data, err := json.Marshal(settings)
	if err != nil {
		return nil, err
	}
	c := Default()
	if err := decodeLocal("", data, tree.JSON, c); err != nil {
		return nil, err
	}
	return c, nil
}

// ParseProject reads a project that the admin API was given: the file's keys as
// a JSON object. What would reach the daemon's environment, files or commands is
// refused.
func ParseProject(id string, data []byte) (*Project, error) {
	if err := checkID(id); err != nil {
		return nil, err
	}
	p := new(Project)
	if _, err := new(decoder).decode(data, tree.JSON, p); err != nil {
		return nil, err
	}
	p.ID = id
	return p, nil
}

// ParseRule reads a cache rule from JSON. Ages that it leaves out are those of cache.
func ParseRule(data []byte, cache ProjectCache) (Rule, error) {
	var rule Rule
	root, err := new(decoder).decode(data, tree.JSON, &rule)
	if err != nil {
		return Rule{}, err
	}
	rule.inherit(cache, place{Value: root})
	return rule, nil
}

type reader func(document []byte) (*tree.Value, error)

func decodeLocal(path string, data []byte, read reader, c *Config) error {
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return err
	}
	_, err = (&decoder{name: path, local: true, dir: dir}).decode(data, read, c)
	return err
}

func (d *decoder) decode(data []byte, read reader, out any) (*tree.Value, error) {
	table := reflect.ValueOf(out).Elem()
	d.document, d.root = tree.Text(data), table.Type()
	root, err := read(d.document)
	if fault, ok := errors.AsType[*tree.SyntaxError](err); ok {
		d.problems = append(d.problems, problem{fault.Offset, fault.Key, fault.Message})
	} else {
		d.table(place{Value: root}, table)
	}
	return root, d.err()
}

// Locate reads from a settings file only what finds its daemon. Faults elsewhere
// in the file do not matter, nor do secrets that the caller lacks.
func Locate(path string) (stateDir string, admin Admin, err error) {
	data, err := readFile(path, maxFileBytes)
	if err != nil {
		return "", Admin{}, err
	}
	c := Default()
	_ = decodeLocal(path, data, func(document []byte) (*tree.Value, error) {
		root, err := tree.TOML(document)
		if fault, ok := errors.AsType[*tree.SyntaxError](err); ok {
			// The lines above the fault may still say enough.
			root, err = tree.TOML(document[:bytes.LastIndexByte(document[:fault.Offset], '\n')+1])
		}
		return root, err
	}, c)
	return c.StateDir, c.Admin, nil
}
