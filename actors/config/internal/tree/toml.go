package tree

import (
	"errors"

	"github.com/pelletier/go-toml/v2/unstable"
)

// TOML reads a document that Text has cleaned. Errors are *SyntaxError.
func TOML(document []byte) (*Value, error) {
	r := tomlReader{document: document}
	r.parser.Reset(document)
	root := &Value{Kind: Table}
	table := root
	for r.parser.NextExpression() {
		var err error
		if node := r.parser.Expression(); node.Kind == unstable.KeyValue {
			err = r.assign(table, node, 0)
		} else {
			table, err = r.open(root, node)
		}
		if err != nil {
			return nil, err
		}
	}
	if err := r.parser.Error(); err != nil {
		offset := len(document)
		if fault, ok := errors.AsType[*unstable.ParserError](err); ok && fault.Highlight != nil {
			offset = cap(document) - cap(fault.Highlight)
		}
		return nil, explain(document, offset, err.Error())
	}
	return root, nil
}

type tomlReader struct {
	document []byte
	parser   unstable.Parser
}

// descend follows all but the last part of a dotted key, making tables as needed.
func (r *tomlReader) descend(table *Value, node *unstable.Node) (parent *Value, key string, offset int, err error) {
	for parts, depth := node.Key(), 0; parts.Next(); depth++ {
		key, offset = string(parts.Node().Data), int(parts.Node().Raw.Offset)
		if parts.IsLast() {
			break
		}
		next := table.Get(key)
		switch {
		case depth > maxDepth:
			return nil, "", 0, tooDeep(offset)
		case next == nil:
			next = &Value{Kind: Table, Offset: offset}
			table.put(key, next)
		case next.Kind == List && !next.defined:
			next = next.Items[len(next.Items)-1]
		case next.Kind != Table:
			return nil, "", 0, repeated(r.document, next, offset)
		}
		table = next
	}
	return table, key, offset, nil
}

// open returns the table that a [header] or [[header]] begins.
func (r *tomlReader) open(root *Value, header *unstable.Node) (*Value, error) {
	parent, key, offset, err := r.descend(root, header)
	if err != nil {
		return nil, err
	}
	kind := Table
	if header.Kind == unstable.ArrayTable {
		kind = List
	}
	value := parent.Get(key)
	if value == nil {
		value = &Value{Kind: kind, Offset: offset}
		parent.put(key, value)
	}
	if value.Kind != kind || value.defined {
		return nil, repeated(r.document, value, offset)
	}
	if kind == List {
		item := &Value{Kind: Table}
		value.Items = append(value.Items, item)
		value = item
	}
	value.defined, value.Offset = true, offset
	return value, nil
}

func (r *tomlReader) assign(table *Value, pair *unstable.Node, depth int) error {
	parent, key, offset, err := r.descend(table, pair)
	if err != nil {
		return err
	}
	if first := parent.Get(key); first != nil {
		return repeated(r.document, first, offset)
	}
	value, err := r.value(pair.Value(), offset, depth)
	if err == nil {
		parent.put(key, value)
	}
	return err
}

func (r *tomlReader) value(node *unstable.Node, offset, depth int) (*Value, error) {
	if depth > maxDepth {
		return nil, tooDeep(offset)
	}
	value := &Value{Offset: offset, Text: string(node.Data), defined: true}
	switch node.Kind {
	case unstable.String:
		value.Kind, value.Offset = String, int(node.Raw.Offset)
	case unstable.Integer, unstable.Float:
		value.Kind = Number
	case unstable.Bool:
		value.Kind = Bool
	case unstable.Array:
		value.Kind = List
		for items := node.Children(); items.Next(); {
			item, err := r.value(items.Node(), offset, depth+1)
			if err != nil {
				return nil, err
			}
			value.Items = append(value.Items, item)
		}
	case unstable.InlineTable:
		value.Kind = Table
		for pairs := node.Children(); pairs.Next(); {
			if err := r.assign(value, pairs.Node(), depth+1); err != nil {
				return nil, err
			}
		}
	default:
		value.Kind = Date
	}
	return value, nil
}
