package main

import (
	"context"
	"fmt"
	"os"
	"testing"
)

// scope owns processes and files until within returns. It stands in for a test,
// so that the benchmark can use the end-to-end rig.
type scope struct {
	testing.TB // nil; the rig uses only the methods below

	ctx      context.Context
	cleanups []func()
}

// failure carries an error from Fatalf to within.
type failure struct{ error }

func within(ctx context.Context, f func(*scope)) (err error) {
	s := &scope{ctx: ctx}
	defer func() {
		reason := recover()
		if f, ok := reason.(failure); ok {
			err = f.error
		} else if reason != nil {
			panic(reason)
		}
	}()
	defer s.cleanUp()
	f(s)
	return nil
}

func (s *scope) cleanUp() {
	if n := len(s.cleanups); n > 0 {
		last := s.cleanups[n-1]
		s.cleanups = s.cleanups[:n-1]
		defer s.cleanUp()
		last()
	}
}

func (s *scope) check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func (s *scope) Helper()                        {}
func (s *scope) Context() context.Context       { return s.ctx }
func (s *scope) Cleanup(f func())               { s.cleanups = append(s.cleanups, f) }
func (s *scope) Fatal(a ...any)                 { s.Fatalf("%s", fmt.Sprint(a...)) }
func (s *scope) Fatalf(format string, a ...any) { s.check(fmt.Errorf(format, a...)) }

func (s *scope) TempDir() string {
	dir, err := os.MkdirTemp("", "pgbeamd-bench")
	s.check(err)
	s.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}
