package config

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/config/internal/tree"
)

const (
	twinSuffix   = "_file"
	maxTwinBytes = 1 << 20
)

// reference matches ${NAME}, and $${ which stands for a literal ${.
var reference = regexp.MustCompile(`\$\$\{|\$\{([^}]*)(\}?)`)

// expand returns a scalar's text with the environment's values put in.
func (d *decoder) expand(p place, f *field) (string, error) {
	text := p.Text
	if p.Kind != tree.String || f.is("verbatim") || !strings.Contains(text, "${") {
		return text, nil
	}
	var out strings.Builder
	done := 0
	for _, match := range reference.FindAllStringSubmatchIndex(text, -1) {
		out.WriteString(text[done:match[0]])
		if done = match[1]; match[2] < 0 {
			out.WriteString("${")
			continue
		}
		value, err := d.variable(text[match[2]:match[3]], match[5] > match[4])
		if err != nil {
			return "", err
		}
		if f.is("url") && isURLSecret(text[:match[0]], text[done:]) {
			value = escape(value)
		}
		out.WriteString(value)
	}
	return out.String() + text[done:], nil
}

var variableName = regexp.MustCompile(`^[A-Za-z_]\w*$`)

func (d *decoder) variable(name string, closed bool) (string, error) {
	if !d.local {
		return "", errors.New("only the settings file may use ${NAME}; write $${ for the characters themselves")
	}
	if !closed || !variableName.MatchString(name) {
		return "", errors.New("a reference to the environment looks like ${NAME}; write $${ for the characters themselves")
	}
	value := os.Getenv(name)
	if value == "" {
		return "", fmt.Errorf("the environment variable %s is not set, or empty", name)
	}
	return value, nil
}

// isURLSecret reports whether what stands between before and after is a URL's
// user or password, where any character may occur and must be escaped.
func isURLSecret(before, after string) bool {
	_, authority, ok := strings.Cut(before, "://")
	rest, _, _ := strings.Cut(after, "/")
	inUserinfo := ok && !strings.ContainsAny(authority, "/@") && strings.Contains(rest, "@")
	return inUserinfo || strings.HasSuffix(before, "password=")
}

func escape(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

// path makes a path absolute.
func (d *decoder) path(text string) (string, error) {
	if rest, ok := strings.CutPrefix(text, "~/"); ok {
		home, err := homeDir()
		return filepath.Join(home, rest), err
	}
	switch {
	case text == "":
		return "", errors.New("the path is empty")
	case filepath.IsAbs(text):
		return text, nil
	default:
		return filepath.Join(d.dir, text), nil
	}
}

// twin fills a setting from the file that key_file names: a list from its
// lines, and a table from a table of paths.
func (d *decoder) twin(p place, f *field, out reflect.Value) {
	content := d.readTwin(p, f.typ.Kind())
	if content != nil {
		literal := *f
		literal.flags = append([]string{"verbatim"}, f.flags...)
		d.value(place{content, p.path}, &literal, out)
	}
}

func (d *decoder) readTwin(p place, kind reflect.Kind) *tree.Value {
	content := &tree.Value{Kind: tree.String, Key: p.Key, Offset: p.Offset}
	if kind == reflect.Map {
		content.Kind = p.Kind
		for _, member := range p.Items {
			if item := d.readTwin(place{member, join(p.path, member.Key)}, reflect.String); item != nil {
				content.Items = append(content.Items, item)
			}
		}
		return content
	}
	var path string
	if d.scalar(p, &field{flags: []string{"path"}}, reflect.ValueOf(&path).Elem()); path == "" {
		return nil
	}
	data, err := readFile(path, maxTwinBytes)
	content.Text = strings.TrimRight(string(tree.Text(data)), "\n")
	if err == nil && content.Text == "" {
		err = fmt.Errorf("%s is empty", path)
	}
	if err != nil {
		d.fail(p, "%v", err)
		return nil
	}
	if kind == reflect.Slice {
		content.Kind = tree.List
		for line := range strings.FieldsSeq(content.Text) {
			content.Items = append(content.Items, &tree.Value{Kind: tree.String, Text: line, Offset: p.Offset})
		}
	}
	return content
}

func readFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, limit>>20)
	}
	return data, err
}
