package facts

import (
	"slices"
	"testing"

	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// set_config('a.b', "x {y", false), as PostgreSQL 15 stores it, less some fields.
const setConfigTree = `({TARGETENTRY :expr {FUNCEXPR :funcid 2078 :args ({CONST :consttype 25 :constvalue 7 [ 28 0 0 0 97 46 98 ]}
{VAR :name x\ \{y} {CONST :consttype 16 :constvalue 1 [ 0 0 0 0 0 0 0 0 ]}) :location 24} :resname :relid :resjunk false})`

func TestTreeIsNotMisledByNames(t *testing.T) {
	p := ofTree(setConfigTree)
	if p.Effects != sqlscan.Sets || !slices.Equal(p.Settings, []string{"a.b"}) || len(relationsAs(p, insert)) != 0 {
		t.Fatalf("%+v", p)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("rule", "1", "", setConfigTree)
	f.Add("function", "f", "v f plpgsql", "BEGIN EXECUTE 'SET a.b = ' || x; END")
	f.Add("trigger", "20000", "28", "{SQLVALUEFUNCTION :op 0}")
	f.Fuzz(func(t *testing.T, tag, subject, options, text string) {
		key := Key{class: relation, name: "v"}
		batch, err := Parse([]Key{key}, [][][]byte{
			{[]byte("relation"), []byte("20000"), []byte("v"), []byte("v p f user"), nil},
			{[]byte(tag), []byte("20000"), []byte(subject), []byte(options), []byte(text)},
		})
		if err != nil {
			t.Fatal(err)
		}
		var s Store
		s.Add(batch)
		if o := s.Walk(&Part{edges: []edge{{to: key}}}); len(o.Reads) == 0 {
			t.Fatal("the relation itself is not among the reads")
		}
	})
}
