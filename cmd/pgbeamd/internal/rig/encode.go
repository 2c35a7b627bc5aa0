package rig

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
)

// Frame puts a header on a message's body.
func Frame(kind byte, body string) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{kind}, uint32(len(body)+4)), body...)
}

// Encode turns messages in the notation of docs/testing.md into bytes:
//
//	P s "SELECT $1::int" | B - s 7 | E - | S
//
// It also counts the batches, which each end in a Sync or a Query.
func Encode(messages string) (encoded []byte, batches int, err error) {
	split, err := SplitMessages(messages)
	if err != nil {
		return nil, 0, err
	}
	for _, words := range split {
		if encoded, err = encode(encoded, words[0], words[1:]); err != nil {
			return nil, 0, fmt.Errorf("message %q: %w", words, err)
		}
		if words[0] == "S" || words[0] == "Q" {
			batches++
		}
	}
	return encoded, batches, nil
}

// SplitMessages returns the words of each message.
func SplitMessages(messages string) ([][]string, error) {
	words, err := Words(messages)
	if err != nil {
		return nil, err
	}
	var split [][]string
	for words = append(words, "|"); len(words) > 0; {
		end := slices.Index(words, "|")
		if end == 0 {
			return nil, errors.New("a message is missing")
		}
		split, words = append(split, words[:end]), words[end+1:]
	}
	return split, nil
}

var fewestArguments = map[string]int{"Q": 1, "P": 2, "B": 2, "E": 1, "Ds": 1, "Dp": 1, "Cs": 1, "Cp": 1, "d": 1, "f": 1, "run": 1}

func encode(dst []byte, kind string, args []string) ([]byte, error) {
	if len(args) < fewestArguments[kind] {
		return nil, errors.New("too few arguments")
	}
	switch kind {
	case "S", "H", "c", "X":
		return append(dst, Frame(kind[0], "")...), nil
	case "Q", "f":
		return append(dst, Frame(kind[0], name(args[0])+"\x00")...), nil
	case "Ds", "Dp", "Cs", "Cp":
		return append(dst, Frame(kind[0], strings.ToUpper(kind[1:])+name(args[0])+"\x00")...), nil
	case "d":
		data, err := strconv.Unquote(`"` + strings.ReplaceAll(args[0], `"`, `\"`) + `"`)
		return append(dst, Frame('d', data)...), err
	case "P":
		types, err := numbers[uint32](args[2:])
		if err != nil {
			return nil, err
		}
		return (&pgproto3.Parse{Name: name(args[0]), Query: name(args[1]), ParameterOIDs: types}).Encode(dst)
	case "B":
		return bind(dst, name(args[0]), name(args[1]), args[2:])
	case "E":
		rows, err := numbers[uint32](args[1:])
		if err != nil {
			return nil, err
		}
		return (&pgproto3.Execute{Portal: name(args[0]), MaxRows: append(rows, 0)[0]}).Encode(dst)
	case "run":
		dst, err := bind(append(dst, Frame('P', "\x00"+name(args[0])+"\x00\x00\x00")...), "", "", args[1:])
		return slices.Concat(dst, Frame('D', "P\x00"), Frame('E', "\x00\x00\x00\x00\x00")), err
	}
	return nil, errors.New("unknown kind")
}

func bind(dst []byte, portal, statement string, args []string) ([]byte, error) {
	message := pgproto3.Bind{DestinationPortal: portal, PreparedStatement: statement}
	for _, arg := range args {
		switch formats, ok := strings.CutPrefix(arg, "formats="); {
		case ok:
			var err error
			if message.ResultFormatCodes, err = numbers[int16](strings.Split(formats, ",")); err != nil {
				return nil, err
			}
		case arg == "NULL":
			message.Parameters = append(message.Parameters, nil)
		default:
			message.Parameters = append(message.Parameters, []byte(arg))
		}
	}
	return message.Encode(dst)
}

func name(word string) string {
	if word == "-" {
		return ""
	}
	return word
}

func numbers[N int16 | uint32](words []string) ([]N, error) {
	var parsed []N
	for _, word := range words {
		n, err := strconv.ParseInt(word, 10, 64)
		if err != nil {
			return nil, err
		}
		parsed = append(parsed, N(n))
	}
	return parsed, nil
}

// Words splits a line as a POSIX shell would, but expands nothing.
func Words(line string) ([]string, error) {
	var words []string
	var word []byte // nil between words
	var quote byte
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '\\' && i+1 < len(line) && (quote == 0 || quote == '"' && (line[i+1] == '"' || line[i+1] == '\\')):
			i++
			word = append(word, line[i])
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote, word = c, append([]byte{}, word...)
		case quote != 0 || c != ' ' && c != '\t' && c != '\n':
			word = append(word, c)
		case word != nil:
			words, word = append(words, string(word)), nil
		}
	}
	if quote != 0 {
		return nil, fmt.Errorf("unclosed %c in %s", quote, line)
	}
	if word != nil {
		words = append(words, string(word))
	}
	return words, nil
}

// Quote writes text as one word for Words.
func Quote(text string) string {
	if text != "" && !strings.ContainsAny(text, " \t\n\"'\\") {
		return text
	}
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text) + `"`
}
