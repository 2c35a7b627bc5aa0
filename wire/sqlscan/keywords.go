package sqlscan

import "strings"

// keyword is a word, or a class of words, that the grammar acts on wherever it
// stands. Words that matter in one place only are compared there as text.
type keyword uint8

const (
	notKeyword keyword = iota

	// These may also be names.
	kwDelete
	kwExecute
	kwHold
	kwInsert
	kwKey
	kwLoop
	kwMerge
	kwRecursive
	kwSet
	kwShare
	kwUpdate
	kwValues
	kwBuiltinType // needs no look-up as a type
	kwConstruct   // looks like a call, but is syntax
	kwFromInside  // a call whose arguments FROM may separate

	// These name no table, unless qualified. The first three may name a function.
	kwIs
	kwJoin
	kwLike
	kwAs
	kwCase
	kwCast
	kwCreate
	kwDefault
	kwDistinct
	kwDo
	kwEnd
	kwFor
	kwFrom
	kwInto
	kwNot
	kwOnly
	kwSelect
	kwTable
	kwThen
	kwTo
	kwUsing
	kwWith
	kwClock
	kwAfterFrom // starts a clause that follows the FROM list
	kwReserved
)

func (k keyword) reserved() bool { return k >= kwIs }

var spellings = map[keyword]string{
	kwDelete: "delete", kwExecute: "execute", kwHold: "hold", kwInsert: "insert", kwKey: "key",
	kwLoop: "loop", kwMerge: "merge", kwRecursive: "recursive", kwSet: "set", kwShare: "share",
	kwUpdate: "update", kwValues: "values", kwIs: "is", kwJoin: "join", kwLike: "like", kwAs: "as",
	kwCase: "case", kwCast: "cast", kwCreate: "create", kwDefault: "default", kwDistinct: "distinct", kwDo: "do",
	kwEnd: "end", kwFor: "for", kwFrom: "from", kwInto: "into", kwNot: "not", kwOnly: "only",
	kwSelect: "select", kwTable: "table", kwThen: "then", kwTo: "to", kwUsing: "using", kwWith: "with",

	kwBuiltinType: `bigint bit bool boolean bytea char character date decimal double float float4 float8 int int2
		int4 int8 integer interval json jsonb numeric real smallint text time timestamp timestamptz uuid varchar`,
	kwConstruct:  "between coalesce exists greatest grouping least nullif row",
	kwFromInside: "extract overlay substring trim",
	kwClock:      "current_date current_time current_timestamp localtime localtimestamp",
	kwAfterFrom:  "except fetch group having intersect limit offset order returning union where window",
	kwReserved: `all analyse analyze and any array asc asymmetric both check collate column constraint
		current_catalog current_role current_user deferrable desc else false foreign grant in initially
		lateral leading null on or placing primary references session_user some symmetric trailing true
		unique user variadic when`,
}

type keywordSlot struct {
	hash    uint64
	keyword keyword
}

const keywordSlots = 512

// keywordTable is open-addressed and a third full. It holds no text: with a
// secret 64-bit hash, equal hashes are equal words.
var keywordTable = func() (table [keywordSlots]keywordSlot) {
	for k, words := range spellings {
		for _, w := range strings.Fields(words) {
			hash := hashBytes([]byte(w))
			i := hash % keywordSlots
			for table[i].keyword != notKeyword {
				i = (i + 1) % keywordSlots
			}
			table[i] = keywordSlot{hash, k}
		}
	}
	return table
}()

func keywordOf(hash uint64) keyword {
	for i := hash % keywordSlots; ; i = (i + 1) % keywordSlots {
		if slot := &keywordTable[i]; slot.hash == hash || slot.keyword == notKeyword {
			return slot.keyword
		}
	}
}
