package tree

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strconv"
)

// JSON reads a document that Text has cleaned. A key whose value is null
// counts as absent. Errors are *SyntaxError.
func JSON(document []byte) (*Value, error) {
	r := jsonReader{document, json.NewDecoder(bytes.NewReader(document))}
	r.tokens.UseNumber()
	root, err := r.value(0)
	if err != nil {
		return nil, err
	}
	if root == nil || root.Kind != Table {
		return nil, &SyntaxError{Message: "expected a JSON object"}
	}
	if _, err := r.tokens.Token(); !errors.Is(err, io.EOF) {
		return nil, &SyntaxError{Offset: r.offset(), Message: "not valid JSON: there is more after the object"}
	}
	return root, nil
}

type jsonReader struct {
	document []byte
	tokens   *json.Decoder
}

func (r jsonReader) offset() int { return int(r.tokens.InputOffset()) }

func (r jsonReader) next() (json.Token, error) {
	token, err := r.tokens.Token()
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return nil, &SyntaxError{Offset: r.offset(), Message: "not valid JSON: " + err.Error()}
	}
	return token, nil
}

// value returns nil for null.
func (r jsonReader) value(depth int) (*Value, error) {
	if depth > maxDepth {
		return nil, tooDeep(r.offset())
	}
	token, err := r.next()
	if err != nil {
		return nil, err
	}
	value := &Value{Offset: r.offset()}
	switch token := token.(type) {
	case string:
		value.Kind, value.Text = String, token
	case json.Number:
		value.Kind, value.Text = Number, token.String()
	case bool:
		value.Kind, value.Text = Bool, strconv.FormatBool(token)
	case json.Delim:
		value.Kind = List
		if token == '{' {
			value.Kind = Table
		}
		for err == nil && r.tokens.More() {
			err = r.member(value, depth+1)
		}
		if err == nil {
			_, err = r.next()
		}
	default:
		value = nil
	}
	return value, err
}

func (r jsonReader) member(parent *Value, depth int) error {
	var key string
	if parent.Kind == Table {
		token, err := r.next()
		if err != nil {
			return err
		}
		key, _ = token.(string)
		if first := parent.Get(key); first != nil {
			return repeated(r.document, first, r.offset())
		}
	}
	item, err := r.value(depth)
	switch {
	case err == nil && item == nil && parent.Kind == List: // dropping it could empty an allowlist
		return &SyntaxError{Offset: r.offset(), Message: "a list cannot hold null"}
	case err != nil || item == nil:
	case parent.Kind == Table:
		parent.put(key, item)
	default:
		parent.Items = append(parent.Items, item)
	}
	return err
}
