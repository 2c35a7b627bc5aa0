package wire

import "github.com/jackc/pgproto3/v2"

// textOID is the type of every column that we make up.
const textOID = 25

// AppendQuery appends a simple query.
func AppendQuery(dst []byte, sql string) []byte {
	return encoded((&pgproto3.Query{String: sql}).Encode(dst))
}

// AppendTerminate appends a client's farewell.
func AppendTerminate(dst []byte) []byte {
	return encoded((&pgproto3.Terminate{}).Encode(dst))
}

// AppendParameterStatus appends the report of one setting.
func AppendParameterStatus(dst []byte, name, value string) []byte {
	return encoded((&pgproto3.ParameterStatus{Name: name, Value: value}).Encode(dst))
}

// AppendReadyForQuery appends the end of a reply. The status is 'I' outside a
// transaction, 'T' inside one and 'E' inside one that failed.
func AppendReadyForQuery(dst []byte, status byte) []byte {
	return encoded((&pgproto3.ReadyForQuery{TxStatus: status}).Encode(dst))
}

// AppendRowDescription appends the description of text columns.
func AppendRowDescription(dst []byte, names ...string) []byte {
	fields := make([]pgproto3.FieldDescription, len(names))
	for i, name := range names {
		fields[i] = pgproto3.FieldDescription{Name: []byte(name), DataTypeOID: textOID, DataTypeSize: -1, TypeModifier: -1}
	}
	return encoded((&pgproto3.RowDescription{Fields: fields}).Encode(dst))
}

// AppendDataRow appends a row in which no value is NULL.
func AppendDataRow(dst []byte, values ...string) []byte {
	row := make([][]byte, len(values))
	for i, value := range values {
		row[i] = append([]byte{}, value...)
	}
	return encoded((&pgproto3.DataRow{Values: row}).Encode(dst))
}

// AppendCommandComplete appends the end of one statement, such as "SELECT 1".
func AppendCommandComplete(dst []byte, tag string) []byte {
	return encoded((&pgproto3.CommandComplete{CommandTag: []byte(tag)}).Encode(dst))
}

// encoded panics on the only errors that pgproto3 has: a message beyond 1 GiB
// or 65,535 columns. Our limits keep every input far below both.
func encoded(dst []byte, err error) []byte {
	if err != nil {
		panic(err)
	}
	return dst
}
