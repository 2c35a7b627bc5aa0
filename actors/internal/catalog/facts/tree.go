package facts

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// OIDs of the built-in functions whose arguments decide what they do.
const (
	currentSettingOID         = 2077
	setConfigOID              = 2078
	currentSettingOptionalOID = 3294

	lastClockValueFunction = 8 // SVFOP_LOCALTIMESTAMP_N
)

// ofTree returns the Part for the text of one or more pg_node_tree values.
//
// The functions that print a tree as SQL lock the tables in it, and pg_depend
// leaves out what came with PostgreSQL, so the tree itself is the only source.
// The few fields read here have kept their names since before version 13.
func ofTree(text string) *Part {
	t := tree{tokens: treeTokens(text), Part: new(Part), seen: map[edge]bool{}}
	for i := range t.tokens {
		t.visit(i)
	}
	if t.convertsText && t.mentionsClock {
		t.Flags |= Clock // 'now'::text::timestamp
	}
	if t.Flags&Writes != 0 {
		t.Flags |= WritesUnknown
		for _, u := range writeUses[:3] {
			t.edges = append(t.edges, relationsAs(t.Part, u)...)
		}
	}
	return t.Part
}

// relationsAs returns an edge of use u to each relation that p reads.
func relationsAs(p *Part, u use) (edges []edge) {
	for _, e := range p.edges {
		if e.to.class == relation && e.use == evaluate {
			edges = append(edges, edge{to: e.to, use: u})
		}
	}
	return edges
}

type tree struct {
	*Part
	tokens                      []string
	seen                        map[edge]bool
	convertsText, mentionsClock bool
}

// treeTokens splits as pg_strtok does.
func treeTokens(text string) (tokens []string) {
	start := 0
	for i := 0; i < len(text); i++ {
		switch c := text[i]; c {
		case '\\':
			i++
		case ' ', '\n', '\t', '(', ')', '{', '}':
			if i > start {
				tokens = append(tokens, text[start:i])
			}
			if start = i + 1; c > ' ' {
				tokens = append(tokens, text[i:start])
			}
		}
	}
	if start < len(text) {
		tokens = append(tokens, text[start:])
	}
	return tokens
}

func (t *tree) token(i int) string {
	if i < 0 || i >= len(t.tokens) {
		return ""
	}
	return t.tokens[i]
}

func (t *tree) visit(i int) {
	if t.token(i-1) == "{" {
		t.node(i)
		return
	}
	if t.tokens[i][0] != ':' {
		return
	}
	switch value := t.token(i + 1); t.tokens[i] {
	case ":relid":
		t.reach(relation, parseOID(value), evaluate)
	case ":funcid":
		t.call(parseOID(value), i)
	case ":opfuncid", ":aggfnoid", ":winfnoid", ":tsmhandler":
		t.reach(function, parseOID(value), evaluate)
	case ":resulttype":
		if oid := parseOID(value); oid >= firstUserOID {
			t.reach(dataType, oid, insert)
		}
	case ":hasForUpdate":
		if value == "true" {
			t.Flags |= Locks
		}
	case ":resultRelation":
		if parseOID(value) != 0 {
			t.Flags |= Writes
		}
	case ":constvalue":
		t.mentionsClock = t.mentionsClock || sqlscan.MentionsClock(t.varlena(i))
	}
}

func (t *tree) node(i int) {
	switch t.tokens[i] {
	case "SQLVALUEFUNCTION":
		if parseOID(t.token(i+2)) <= lastClockValueFunction {
			t.Flags |= Clock
		}
	case "COERCEVIAIO":
		t.convertsText = true
	case "NOTIFY", "NOTIFYSTMT":
		t.Effects |= sqlscan.Notifies
	}
}

func (t *tree) reach(c class, oid uint32, u use) {
	if e := (edge{to: Key{class: c, oid: oid}, use: u}); oid != 0 && !t.seen[e] {
		t.seen[e] = true
		t.edges = append(t.edges, e)
	}
}

// call notes the function whose :funcid is at i. A call about a setting is put
// back into SQL, so that the scanner's rules apply to it.
func (t *tree) call(oid uint32, i int) {
	t.reach(function, oid, evaluate)
	switch oid {
	case setConfigOID:
		t.merge(ofSource(fmt.Sprintf("SELECT set_config(%s)", t.arguments(i))))
	case currentSettingOID, currentSettingOptionalOID:
		t.merge(ofSource(fmt.Sprintf("SELECT current_setting(%s)", t.arguments(i))))
	}
}

// arguments spells out the first :args list after i: text and Boolean
// constants as they are, and anything else as x.
func (t *tree) arguments(i int) string {
	for i < len(t.tokens) && t.tokens[i] != ":args" {
		i++
	}
	var list []string
	for i += 2; t.token(i) == "{"; i++ {
		argument, constant := "x", t.token(i+1) == "CONST"
		for depth := 1; depth > 0 && i < len(t.tokens); {
			switch i++; t.token(i) {
			case "{":
				depth++
			case "}":
				depth--
			case ":constvalue":
				if constant {
					argument = t.literal(i)
				}
			}
		}
		list = append(list, argument)
	}
	return strings.Join(list, ", ")
}

func (t *tree) literal(i int) string {
	if t.token(i+1) == "1" {
		return strconv.FormatBool(strings.Contains(string(t.datum(i)), "\x01"))
	}
	if text := t.varlena(i); text != nil {
		return "'" + strings.ReplaceAll(string(text), "'", "''") + "'"
	}
	return "x"
}

// datum reads ":constvalue length [ byte ... ]" at i.
func (t *tree) datum(i int) (value []byte) {
	if t.token(i+2) != "[" {
		return nil
	}
	for i += 3; ; i++ {
		n, err := strconv.Atoi(t.token(i))
		if err != nil {
			return value
		}
		value = append(value, byte(n)) // printed as a signed char
	}
}

// varlena returns the datum at i without its header. The parser always makes the long form.
func (t *tree) varlena(i int) []byte {
	const header = 4
	if value := t.datum(i); len(value) >= header {
		return value[header:]
	}
	return nil
}

// parseOID returns 0, which is no object, for anything but a number.
func parseOID(text string) uint32 {
	oid, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0
	}
	return uint32(oid)
}
