package generated

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// A generator proposes the steps of one conversation.
type generator struct {
	*rand.Rand
	topics     map[string]bool
	statements []string
	clients    []string
	extended   int // the percentage of steps that use the extended protocol

	client string // who speaks the step being made
}

func newGenerator(seed uint64, without []string) *generator {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), topics: map[string]bool{}, statements: slices.Clone(reads)}
	share := 12 + g.IntN(25)
	for _, t := range topics {
		if chosen := g.chance(share) || t.name == "transactions" && g.chance(60); chosen && !slices.Contains(without, t.name) {
			g.topics[t.name] = true
			g.statements = append(g.statements, t.statements...)
		}
	}
	g.clients = []string{"A", "B", "C"}[:2+min(1, g.IntN(4))]
	g.extended = []int{10, 50, 85}[g.IntN(3)]
	return g
}

func (g *generator) chance(percent int) bool { return g.IntN(100) < percent }

func (g *generator) pick(choices []string) string { return choices[g.IntN(len(choices))] }

var choice = regexp.MustCompile(`\{[^{}]*\}`)

// expand picks one of the templates and settles its choices.
func (g *generator) expand(templates ...string) string {
	text := choice.ReplaceAllStringFunc(g.pick(templates), func(choices string) string {
		return g.pick(strings.Split(choices[1:len(choices)-1], "|"))
	})
	return strings.ReplaceAll(text, "#", strconv.Itoa(int(g.client[0]-'A')+1))
}

func (g *generator) next(r *referee) step {
	g.client = g.pick(g.clients)
	me := r.clients[g.client]
	switch {
	case me == nil && g.topics["startup"]:
		return step{g.client, connect, repeat(g.IntN(3), func() string { return g.expand(startupParameters...) })}
	case me == nil:
	case g.chance(3) || r.sessionMode && g.chance(8):
		return step{g.client, leave, nil}
	case me.batch != closed:
		return g.batch()
	case me.status == 'E' && g.chance(60), me.status == 'T' && g.chance(15):
		return step{g.client, simple, []string{g.expand("{COMMIT|ROLLBACK}")}}
	case me.pins != 0 && g.chance(20):
		return step{g.client, simple, []string{g.release(me.pins)}}
	}
	if g.chance(g.extended) {
		return g.batch()
	}
	return step{g.client, simple, repeat(1+g.IntN(2)*g.IntN(3), g.statement)}
}

func repeat(n int, part func() string) []string {
	parts := make([]string, n)
	for i := range parts {
		parts[i] = part()
	}
	return parts
}

func (g *generator) statement() string { return g.expand(g.statements...) }

func (g *generator) release(held pins) string {
	var useful []string
	for sql, released := range releasedBy {
		if released&held != 0 {
			useful = append(useful, sql)
		}
	}
	slices.Sort(useful)
	return g.pick(append(useful, "DISCARD ALL"))
}

func (g *generator) batch() step {
	if g.topics["flush"] && g.chance(30) {
		return step{g.client, flushed, repeat(1+g.IntN(3), g.messages)}
	}
	return step{g.client, pipeline, repeat(1+g.IntN(4), func() string {
		switch n := g.IntN(100); {
		case n < 10:
			return "S"
		case n < 20:
			return "Q " + rig.Quote(g.statement())
		case n < 28 && g.topics["copy"]:
			return "Q " + copyIn + g.copyData()
		}
		return g.messages()
	})}
}

const copyIn = `"COPY t (id, v) FROM STDIN"`

func (g *generator) copyData() string {
	return g.expand(` | d "#{2|3}\tcopied\n" | c`, ` | d "#4\tsp" | d "lit\n" | c`, ` | d "bad\trow\n" | c`, ` | f "gave up"`)
}

// messages returns a few messages of the extended protocol that belong together.
func (g *generator) messages() string {
	name, portal := g.expand("{s1|s1|s2|-}"), "-"
	if g.topics["portals"] {
		portal = g.expand("{-|p}")
	}
	sql, value := g.statement(), ""
	if g.chance(20) {
		sql, value = g.expand(withParameter...), g.expand(" {0|1|2|NULL}")
	} else if g.topics["settings"] && g.chance(10) {
		sql, value = "SELECT set_config($1, $2, false)", g.expand(" {work_mem|app.tenant} {5MB|6MB}")
	}
	if g.topics["prepare"] && g.chance(25) {
		name, sql, value = "s3", g.expand(reads...), ""
	}
	// The referee must see each run of DDL and LISTEN. Describing a FETCH whose
	// cursor has gone crashes PostgreSQL.
	if s := (step{parts: []string{sql}}); s.changesSchema() || s.mentions("LISTEN ", "FETCH ", "EXECUTE ") {
		return once(rig.Quote(sql))
	}
	parse := "P " + name + " " + rig.Quote(sql)
	execute := " | E " + portal
	switch n := g.IntN(100); {
	case n < 25:
		return "run " + rig.Quote(sql) + value + g.expand("{|| formats=1}")
	case n < 40:
		return parse + g.pick([]string{"", " | Ds " + name})
	case n < 52:
		return g.pick([]string{"", "Cs " + name + " | "}) + parse + " | B " + portal + " " + name + value + execute
	case n < 78:
		return "B " + portal + " " + name + g.expand("{|||| 1}") + g.pick([]string{"", " | Dp " + portal}) + execute
	case n < 86:
		return g.expand("{Ds|Cs} ") + name
	case n < 90 && g.topics["copy"]:
		return once(copyIn) + g.copyData()
	case g.topics["portals"]:
		return g.expand("B "+portal+" "+name+execute+" 2", "E "+portal+"{| 2}", "{Dp|Cp} "+portal)
	}
	return "run " + rig.Quote(sql) + value
}

// once runs a statement under a name that nothing else binds or describes.
func once(sql string) string { return "Cs once | P once " + sql + " | B - once | E -" }
