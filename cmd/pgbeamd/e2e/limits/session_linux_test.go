package limits

import (
	"bytes"
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// sqlText is a Query, and a Parse with what runs it, of one size.
func sqlText(t *testing.T, size int) [][]io.Reader {
	return [][]io.Reader{
		{message("Q", "SELECT", size, "7\x00")},
		{message("P", "\x00SELECT", size, "7\x00\x00\x00"), encoded(t, "B - - | E - | S")},
	}
}

func TestSQLTextJustBelow(t *testing.T) {
	t.Parallel()
	for copies, request := range sqlText(t, 64*mib) { // a Parse keeps its text
		reply, err := exchange(t, start(t, little+(1+copies)*96*mib, "").Client(t), request...)
		rig.Must(t, err)
		equal(t, reply.Rows()[0][0], "7")
	}
}

func TestSQLTextFarAbove(t *testing.T) {
	c := start(t, little, "").Client(t)
	for _, request := range sqlText(t, farAbove) {
		_, err := exchange(t, c, request...)
		contains(t, rig.WantCode(t, err, "54000").Message, "SQL text")
		equal(t, c.Value(t, "SELECT 7"), "7")
	}
}

// With the cache on, the daemon must also give up keeping a copy.
func TestDataIsStreamed(t *testing.T) {
	t.Parallel()
	const size = 256 * mib
	c := start(t, little+32*mib, "cache.enabled = true", "CREATE UNLOGGED TABLE lines(v text)").Client(t)
	bind := func(size int) io.Reader {
		return message("B", "\x00\x00\x00\x00\x00\x01"+int32Of(size), size+16, "\x00\x00")
	}
	reply, err := exchange(t, c, encoded(t, "P - 'SELECT octet_length($1::text)'"), bind(size), encoded(t, "E - | S"))
	rig.Must(t, err)
	equal(t, reply.Rows()[0][0], strconv.Itoa(size))

	row := c.Exec(t, fmt.Sprintf("SELECT repeat(repeat('x', 1024), %d)", size/1024)).Of('D')[0]
	equal(t, bytes.Count(row.Body, []byte("x")), size)

	_, err = exchange(t, c, encoded(t, "Q 'COPY lines FROM STDIN'"), message("d", "", size+5, "\n"), encoded(t, "c"))
	rig.Must(t, err)
	equal(t, c.Value(t, "SELECT octet_length(v) FROM lines"), strconv.Itoa(size))

	_, err = exchange(t, c, bind(1500*mib))
	rig.WantCode(t, err, "08P01")
}

func TestTextOfPreparedStatements(t *testing.T) {
	t.Parallel()
	c := start(t, 320*mib, "").Client(t)
	for i := range farAbove / mib {
		_, err := exchange(t, c, message("P", fmt.Sprintf("s%d\x00SELECT", i), mib, fmt.Sprintf("%d\x00\x00\x00", i)), encoded(t, "S"))
		if i < 64 {
			rig.Must(t, err)
		} else {
			contains(t, rig.WantCode(t, err, "54000").Message, "prepared statements")
		}
	}
	reply, err := c.Do("B - s1 | E - | S")
	rig.Must(t, err)
	equal(t, reply.Rows()[0][0], "1")
}

// pipeline sends a request for each number in a range, and counts the errors.
func pipeline(t *testing.T, c *rig.Client, from, to int, format string) (failed int) {
	for ; from < to; from += 500 {
		var requests []string
		for i := from; i < from+500; i++ {
			requests = append(requests, fmt.Sprintf(format, i))
		}
		rig.Must(t, c.Send(strings.Join(requests, " | ")))
		reply, err := c.Read('Z', len(requests))
		rig.Must(t, err)
		failed += len(reply.Of('E'))
	}
	return failed
}

func TestNumberOfPreparedStatements(t *testing.T) {
	t.Parallel()
	c := start(t, little, "").Client(t)
	const parse = "P s%[1]d 'SELECT %[1]d' | S"
	equal(t, pipeline(t, c, 0, 10_000, parse), 0)
	equal(t, pipeline(t, c, 10_000, 50_000, parse), 40_000)
}

func TestQueryShapes(t *testing.T) {
	t.Parallel()
	d := start(t, 2*little, "")
	c := d.Client(t)
	tracked := func() (queries []api.Query) {
		d.Admin(t, "GET", "/v1/projects/"+d.Database+"/queries?limit=20000", &queries)
		return queries
	}
	const each = "Q 'SELECT 1 AS c%d'"
	pipeline(t, c, 0, 500, "Q 'SELECT %d AS popular'")
	pipeline(t, c, 0, 9_500, each)
	equal(t, len(tracked()), 9_501)

	equal(t, pipeline(t, c, 9_500, 50_000, each), 0)
	queries := tracked()
	if len(queries) > 10_000 {
		t.Errorf("%d shapes are tracked", len(queries))
	}
	contains(t, fmt.Sprint(queries), "popular")
}

// A client that asks only for hits has no server whose reading could be stopped,
// and none whose replies would rouse its session when it reads again.
func TestUnsentOutputOfCacheHits(t *testing.T) {
	d := start(t, little, "cache.enabled = true")
	c := d.Client(t)
	const (
		query = "SELECT repeat('x', 200000)"
		count = farAbove / 200_000
	)
	hits := func() uint64 {
		var p api.Project
		d.Admin(t, "GET", "/v1/projects/"+d.Database, &p)
		return p.Cache.Hits
	}
	rig.Eventually(t, "a hit", func() bool {
		c.Exec(t, query)
		return hits() > 0
	})
	written := make(chan error, 1)
	go func() { written <- c.Write(bytes.Repeat(rig.Frame('Q', query+"\x00"), count)) }()
	rig.Eventually(t, "the hits to stall", func() bool {
		was := hits()
		time.Sleep(200 * time.Millisecond)
		return was > 1 && hits() == was
	})
	for range count {
		reply, err := c.Read('Z', 1)
		rig.Must(t, err)
		equal(t, len(reply.Of('D')), 1)
	}
	rig.Must(t, <-written)
}

// The clients read no row until all have asked. A copy for each would not fit.
func TestSlowClientsShareALargeResult(t *testing.T) {
	const clients, size = 40, 7 * mib
	d := start(t, 2*little, "cache.enabled = true\n[cache]\nmemory = '32MiB'")
	query := fmt.Sprintf("SELECT repeat(repeat('x', 1024), %d)", size/1024)
	first := d.Client(t, "pgbeam.debug=on")
	rig.Eventually(t, "a hit", func() bool { return strings.Contains(first.Exec(t, query).Notices()[0], " hit ") })
	var slow []*rig.Client
	for range clients {
		c := d.Client(t)
		rig.Must(t, c.Send("Q "+rig.Quote(query)))
		_, err := c.Read('T', 1)
		rig.Must(t, err)
		slow = append(slow, c)
	}
	for _, c := range slow {
		reply, err := c.Read('Z', 1)
		rig.Must(t, err)
		equal(t, bytes.Count(reply.Of('D')[0].Body, []byte("x")), size)
	}
}

func TestSlowClientsOfManyResults(t *testing.T) {
	d := start(t, 4*little, "cache.enabled = true\npool_size = 50\n[cache]\nmax_result = '1MiB'")
	query := func(n int) string { return fmt.Sprintf("SELECT repeat('x', %d)", 900_000+1000*n) }
	prompt := d.Client(t, "pgbeam.debug=on")
	answers := func(n int, how string) bool { return strings.Contains(prompt.Exec(t, query(n)).Notices()[0], how) }
	rig.Eventually(t, "a hit", func() bool { return answers(0, " hit ") })
	var slow []*rig.Client
	rig.Eventually(t, "slow clients to use up their share of memory", func() bool {
		n, c := len(slow)+1, d.Client(t)
		answers(n, "miss")
		rig.Must(t, c.Write(bytes.Repeat(rig.Frame('Q', query(n)+"\x00"), 50))) // more than any socket holds
		slow = append(slow, c)
		return answers(0, "bypass reason=slow-clients")
	})
	for _, c := range slow {
		c.Close()
	}
	rig.Eventually(t, "a hit once they have gone", func() bool { return answers(0, " hit ") })
}
