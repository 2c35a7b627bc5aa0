package main

import (
	"bufio"
	"encoding/binary"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/wire"
)

// manyRows makes about 50 MB.
const manyRows = "SELECT repeat('x', 1000), generate_series(1, 50000)"

func bulkScenarios() []scenario {
	bulk := func(name, about string, transfer func(*stream) int) scenario {
		return scenario{name: name, about: about, columns: []string{"MB/s", "Proxy CPU ms for a GB"}, prepare: func(l *lab) []subject {
			return subjects(append([]target{l.direct()}, l.poolers()...), func(t target) []float64 {
				c := rig.Connect(l, t.addr, l.database)
				defer c.Close()
				s := &stream{l, c, bufio.NewReaderSize(c.Conn, 256<<10)}
				start, cpu, bytes := time.Now(), cpuSeconds(t.process), 0.0
				l.repeat(func() { bytes += float64(transfer(s)) })
				return []float64{bytes / 1e6 / time.Since(start).Seconds(), (cpuSeconds(t.process) - cpu) * 1e12 / bytes}
			})
		}}
	}
	return []scenario{
		bulk("rows", "One client reads results of 50 MB, in rows of 1 kB.", func(s *stream) int {
			return s.query(manyRows, 'Z')
		}),
		bulk("copy-out", "The same rows with `COPY TO STDOUT`.", func(s *stream) int {
			return s.query("COPY ("+manyRows+") TO STDOUT", 'Z')
		}),
		bulk("copy-in", "One client sends 50 MB with `COPY FROM STDIN`, which PostgreSQL parses and drops.", (*stream).copyIn),
	}
}

// stream is a client that looks only at headers, so that it is not the limit.
type stream struct {
	*lab
	client *rig.Client
	in     *bufio.Reader
}

func (s *stream) query(sql string, until byte) (bytes int) {
	s.check(s.client.Write(wire.AppendQuery(nil, sql)))
	return s.skipTo(until)
}

func (s *stream) skipTo(last byte) (bytes int) {
	s.check(s.client.Conn.SetReadDeadline(time.Now().Add(rig.Patience)))
	for kind := byte(0); kind != last; {
		header, err := s.in.Peek(5)
		s.check(err)
		size := 1 + int(binary.BigEndian.Uint32(header[1:]))
		if kind = header[0]; kind == 'E' {
			message, _ := s.in.Peek(size)
			s.Fatalf("the server sent %q", message)
		}
		_, err = s.in.Discard(size)
		s.check(err)
		bytes += size
	}
	return bytes
}

func (s *stream) copyIn() (bytes int) {
	data := rig.Frame('d', strings.Repeat(strings.Repeat("x", 999)+"\n", 64))
	s.query("COPY sink FROM STDIN WHERE false", 'G')
	for ; bytes < 50e6; bytes += len(data) {
		s.check(s.client.Write(data))
	}
	s.check(s.client.Write(rig.Frame('c', "")))
	s.skipTo('Z')
	return bytes
}
