package l2

import (
	"context"
	"crypto/rand"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"
	"github.com/zeebo/xxh3"
)

// tokensScript returns the tokens of the fields ARGV[2..] of a scope's hash,
// giving ARGV[1] to those that have none. A hash that another run of the
// server wrote came from a snapshot or a replica and may hold deleted tokens,
// so it is thrown away, as is a key of the wrong type.
const tokensScript = `
local key, fresh, tokens = KEYS[1], ARGV[1], {}
local info = redis.pcall('INFO', 'server')
local run = type(info) == 'string' and string.match(info, 'run_id:(%x+)') or ''
if redis.pcall('HGET', key, 'run') ~= run then
  redis.call('DEL', key)
  redis.call('HSET', key, 'run', run)
end
for i = 2, #ARGV do
  local token = redis.call('HGET', key, ARGV[i])
  if not token or #token ~= #fresh then
    token = fresh
    redis.call('HSET', key, ARGV[i], token)
  end
  tokens[i - 1] = token
end
redis.call('EXPIRE', key, 604800)
return tokens`

// invalidateScript deletes the tokens ARGV[3..], or all, and then publishes.
// It only deletes, so it works on a server that is out of memory.
const invalidateScript = `
if #ARGV == 2 or type(redis.pcall('HDEL', KEYS[1], unpack(ARGV, 3))) == 'table' then
  redis.call('DEL', KEYS[1])
end
return redis.call('PUBLISH', ARGV[1], ARGV[2])`

// wholeScope is the field that every entry of a scope depends on.
const wholeScope = "all"

// Found is the answer to a look-up.
type Found struct {
	// Version is what an entry must be stored with if its query begins now.
	Version Version
	// Tokens holds digests of the last scope's tokens: its own, then each table's.
	Tokens []uint64

	Present   bool
	Result    []byte
	Age, Life time.Duration
}

// Lookup reads an entry and the tokens of its tables in one round trip.
func (l *Link) Lookup(ctx context.Context, key ID, scopes []ID, tables []uint64) (Found, error) {
	name := entryKey(key)
	args := appendFields([]string{rand.Text(), wholeScope}, tables)
	keys := []string{name}
	for _, scope := range scopes {
		keys = append(keys, scopeKey(scope))
	}
	replies, err := l.call(ctx, keys, func(b valkey.Builder) valkey.Commands {
		// TTL first: if the entry is replaced in between, it only seems older.
		commands := valkey.Commands{
			b.Pttl().Key(name).Build(),
			b.Getrange().Key(name).Start(0).End(int64(entryHeaderSize + l.maxResult - 1)).Build(),
		}
		for _, scope := range keys[1:] {
			commands = append(commands, b.Eval().Script(tokensScript).Numkeys(1).Key(scope).Arg(args...).Build())
		}
		return commands
	})
	if err != nil {
		return Found{}, err
	}
	found, err := readTokens(replies[2:], args[1:])
	if err != nil {
		return Found{}, err
	}
	// A key of the wrong type reads as no entry, and the next Put replaces it.
	ttl, _ := replies[0].AsInt64()
	value, _ := replies[1].AsBytes()
	life, result, ok := decodeEntry(key, found.Version, value)
	if left := time.Duration(ttl) * time.Millisecond; ok && left > 0 && left <= life {
		found.Present, found.Result, found.Age, found.Life = true, result, life-left, life
	}
	return found, nil
}

func readTokens(replies []valkey.ValkeyResult, fields []string) (Found, error) {
	var found Found
	var all strings.Builder
	for _, reply := range replies {
		tokens, err := reply.AsStrSlice()
		if err != nil {
			return Found{}, err
		}
		if len(tokens) != len(fields) {
			return Found{}, errors.New("wrong number of tokens")
		}
		found.Tokens = found.Tokens[:0]
		for i, token := range tokens {
			pair := fields[i] + "=" + token + ";"
			all.WriteString(pair)
			found.Tokens = append(found.Tokens, xxh3.HashString(pair))
		}
	}
	found.Version = xxh3.HashString128(all.String()).Bytes()
	return found, nil
}

// Put stores an entry in the background, or drops it if too much is on its way.
// The result must not change afterwards.
func (l *Link) Put(key ID, v Version, life time.Duration, result []byte) {
	size := int64(len(result))
	if life < time.Millisecond || !l.Usable() {
		return
	}
	if queued := l.unsent.Add(size); queued > maxUnsent && queued > size {
		l.unsent.Add(-size)
		return
	}
	go func() {
		defer l.unsent.Add(-size)
		ctx, cancel := context.WithTimeout(context.Background(), silenceLimit)
		defer cancel()
		value := valkey.BinaryString(encodeEntry(key, v, life, result))
		// A failure costs another node a miss, and call has noted it.
		_, _ = l.call(ctx, nil, func(b valkey.Builder) valkey.Commands {
			return valkey.Commands{b.Set().Key(entryKey(key)).Value(value).Px(life).Build()}
		})
	}()
}

// Invalidate ends the entries that read the tables, and tells the other nodes.
func (l *Link) Invalidate(ctx context.Context, c Change) error {
	key := scopeKey(c.Scope)
	args := appendFields([]string{channel, string(encodeChange(l.node, c))}, c.Tables)
	replies, err := l.call(ctx, []string{key}, func(b valkey.Builder) valkey.Commands {
		return valkey.Commands{b.Eval().Script(invalidateScript).Numkeys(1).Key(key).Arg(args...).Build()}
	})
	if err != nil {
		return err
	}
	return replies[0].Error()
}

func appendFields(fields []string, tables []uint64) []string {
	for _, table := range tables {
		fields = append(fields, strconv.FormatUint(table, 16))
	}
	return fields
}
