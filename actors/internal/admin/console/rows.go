package console

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"
)

type column struct {
	name string
	oid  uint32
}

// columns reads names parted by spaces. They are text, unless they end in :i for
// bigint or :f for double precision.
func columns(names string) []column {
	oids := map[string]uint32{"": pgtype.TextOID, "i": pgtype.Int8OID, "f": pgtype.Float8OID}
	var all []column
	for name := range strings.FieldsSeq(names) {
		name, kind, _ := strings.Cut(name, ":")
		all = append(all, column{name, oids[kind]})
	}
	return all
}

// row holds strings, times, ints, bools, float64s, and nil for NULL.
type row []any

func formatOf(formats []int16, i int) int16 {
	if len(formats) == 0 {
		return pgtype.TextFormatCode
	}
	return formats[i%len(formats)]
}

func description(columns []column, formats []int16) *pgproto3.RowDescription {
	fields := make([]pgproto3.FieldDescription, len(columns))
	for i, c := range columns {
		fields[i] = pgproto3.FieldDescription{
			Name: []byte(c.name), DataTypeOID: c.oid, DataTypeSize: 8, TypeModifier: -1, Format: formatOf(formats, i),
		}
		if c.oid == pgtype.TextOID {
			fields[i].DataTypeSize = -1
		}
	}
	return &pgproto3.RowDescription{Fields: fields}
}

func (r row) encode(formats []int16) *pgproto3.DataRow {
	values := make([][]byte, len(r))
	for i, value := range r {
		values[i] = encode(value, formatOf(formats, i) == pgtype.BinaryFormatCode)
	}
	return &pgproto3.DataRow{Values: values}
}

func encode(value any, asBinary bool) []byte {
	switch value := value.(type) {
	case nil:
		return nil
	case bool: // PgBouncer shows flags as 0 and 1
		if value {
			return encode(1, asBinary)
		}
		return encode(0, asBinary)
	case uint64:
		return encode(int(value), asBinary)
	case int:
		if asBinary {
			return binary.BigEndian.AppendUint64(nil, uint64(value))
		}
		return strconv.AppendInt(nil, int64(value), 10)
	case float64:
		if asBinary {
			return binary.BigEndian.AppendUint64(nil, math.Float64bits(value))
		}
		return strconv.AppendFloat(nil, value, 'f', -1, 64)
	case time.Time:
		if value.IsZero() {
			return nil
		}
		return []byte(value.UTC().Format("2006-01-02 15:04:05 UTC"))
	default:
		return append([]byte{}, strings.ToValidUTF8(fmt.Sprint(value), "\uFFFD")...)
	}
}
