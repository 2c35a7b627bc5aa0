package facts

import (
	_ "embed"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Each query takes a list of names and a list of OIDs. None touches a user's
// table, so none waits for a lock on one.
var (
	//go:embed relations.sql
	relationsSQL string
	//go:embed functions.sql
	functionsSQL string
	//go:embed operators.sql
	operatorsSQL string
	//go:embed types.sql
	typesSQL string
)

// sqlBodiesSince is the version that brought pg_proc.prosqlbody.
const sqlBodiesSince = 14

// Query returns the statements whose rows describe keys, for a server of the
// given major version. They must run with pg_catalog as the search path.
func Query(keys []Key, major int) string {
	var names, oids [classes][]string
	for _, k := range keys {
		switch {
		case k.oid != 0:
			oids[k.class] = append(oids[k.class], strconv.FormatUint(uint64(k.oid), 10))
		case utf8.ValidString(k.name) && !strings.Contains(k.name, "\x00"):
			names[k.class] = append(names[k.class], quote(k.name))
		}
	}
	body := "p.prosqlbody"
	if major < sqlBodiesSince {
		body = "NULL"
	}
	var sql strings.Builder
	for c, query := range [classes]string{relationsSQL, functionsSQL, operatorsSQL, typesSQL} {
		if len(names[c])+len(oids[c]) > 0 {
			sql.WriteString(strings.NewReplacer(
				":names", "ARRAY["+strings.Join(names[c], ",")+"]::name[]",
				":oids", "'{"+strings.Join(oids[c], ",")+"}'::oid[]",
				":body", body,
			).Replace(query))
		}
	}
	return sql.String()
}

var escaper = strings.NewReplacer(`\`, `\\`, `'`, `''`)

// quote makes a literal that means the same whatever standard_conforming_strings is.
func quote(text string) string { return "E'" + escaper.Replace(text) + "'" }
