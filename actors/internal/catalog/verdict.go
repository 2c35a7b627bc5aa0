package catalog

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog/facts"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// Verdict says what a text may do, going by its own Traits and by all that its
// names may reach, in any schema. It is immutable.
type Verdict struct {
	// Effects and Settings are those of the functions, triggers, defaults, views
	// and policies that it reaches. The text's own are in its Scan.
	Effects  sqlscan.Effects
	Settings []string

	Reads, Writes  []uint64 // sqlscan.TableID, sorted
	WritesAnything bool     // it may also write tables that are not listed
	ChangesCatalog bool     // DDL, also inside a function
	Deallocates    bool     // a function or DO block may drop prepared statements

	Uncacheable   string // why its result must not be kept, or ""
	Clock         bool   // it reads the time of its transaction or statement
	ReadsSettings bool   // any setting may decide its result
	ReadOnly      bool   // it changes nothing, and a standby would run it
	StandbySafe   bool   // and the standby's answer would be as good as the primary's

	// Doubt means that the look-up failed. Every field is then at its worst,
	// except that Effects lacks Opaque and ChangesCatalog follows the text.
	Doubt bool
}

const (
	writing    = facts.Writes | facts.WritesUnknown | facts.ChangesCatalog
	notARead   = writing | facts.Locks | facts.Utility | facts.NeedsPrimary
	serverOnly = facts.Catalog | facts.Foreign | facts.Unknown
)

// reasons are the values of Uncacheable, the most telling first.
var reasons = []struct {
	flags  facts.Flags
	reason string
}{
	{facts.Writes | facts.ChangesCatalog, "write"},
	{facts.Locks, "locking"},
	{facts.Utility, "utility"},
	{facts.Volatile, "volatile"},
	{facts.Catalog, "catalog"},
	{facts.Temporary, "temporary"},
	{facts.Foreign, "foreign"},
	{facts.Unknown | facts.WritesUnknown, "unknown"},
}

func judge(f facts.Findings) *Verdict {
	if f.Effects != 0 && f.Flags&facts.Unknown == 0 {
		f.Flags |= facts.Volatile | facts.NeedsPrimary
	}
	v := &Verdict{
		Effects: f.Effects, Settings: f.Settings, Reads: f.Reads, Writes: f.Writes,
		WritesAnything: f.Flags&facts.WritesUnknown != 0,
		ChangesCatalog: f.Flags&facts.ChangesCatalog != 0,
		Deallocates:    f.Flags&facts.Deallocates != 0,
		Clock:          f.Flags&facts.Clock != 0,
		ReadsSettings:  f.Flags&facts.ReadsSettings != 0,
		ReadOnly:       f.Flags&notARead == 0 && f.Effects == 0,
	}
	v.StandbySafe = v.ReadOnly && f.Flags&serverOnly == 0
	for _, r := range reasons {
		if f.Flags&r.flags != 0 {
			v.Uncacheable = r.reason
			break
		}
	}
	return v
}

func doubt(statement *facts.Part) *Verdict {
	v := judge(facts.Worst(statement))
	v.Uncacheable, v.Doubt = "unknown", true
	return v
}

// evidentTraits are those that a verdict depends on.
var evidentTraits = [...]sqlscan.Traits{
	sqlscan.Reads, sqlscan.Writes, sqlscan.Locks, sqlscan.DDL, sqlscan.Clock, sqlscan.Dynamic, sqlscan.Introspects,
	sqlscan.Deallocates,
}

var evident = func() (all [1 << len(evidentTraits)]*Verdict) {
	for index := range all {
		var traits sqlscan.Traits
		for bit, trait := range evidentTraits {
			if index&(1<<bit) != 0 {
				traits |= trait
			}
		}
		all[index] = judge(facts.OfTraits(traits))
	}
	return all
}()

// Evident returns the verdict on a text without NeedsCatalog. It does not allocate.
func Evident(s *sqlscan.Summary) *Verdict {
	index := 0
	for bit, trait := range evidentTraits {
		if s.Traits&trait != 0 {
			index |= 1 << bit
		}
	}
	return evident[index]
}
