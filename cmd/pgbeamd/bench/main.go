// Command bench measures pgbeamd beside PostgreSQL itself, PgBouncer and
// Pgpool-II on loopback, and prints Markdown. docs/benchmarks.md has the method.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"
)

// options are the command line.
type options struct {
	scenarios []scenario
	rounds    int
	duration  time.Duration
	variants  []variant
	pgbouncer string
	chart     string
	list      bool
}

// variant is one pgbeamd under test.
type variant struct {
	name   string
	binary string // "" builds this tree
	env    []string
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, out, progress io.Writer) error {
	o, err := parseOptions(args, progress)
	if err != nil {
		return err
	}
	if o.list {
		for _, s := range o.scenarios {
			fmt.Fprintf(out, "%-16s %s\n", s.name, s.about)
		}
		return nil
	}
	var failed []string
	var gains []gain
	err = within(ctx, func(outer *scope) {
		l := newLab(outer, o)
		l.describe(out)
		for _, s := range o.scenarios {
			fmt.Fprintln(progress, "running", s.name)
			err := within(ctx, func(inner *scope) {
				t := s.run(l.in(inner))
				t.write(out)
				gains = append(gains, t.gains(o.variants)...)
			})
			outer.check(ctx.Err())
			if err != nil {
				fmt.Fprintf(progress, "%s failed: %v\n", s.name, err)
				failed = append(failed, s.name)
			}
		}
	})
	if err == nil && o.chart != "" {
		err = os.WriteFile(o.chart, chart(gains), 0o644) //nolint:gosec // a picture for the docs
	}
	if err == nil && len(failed) > 0 {
		return fmt.Errorf("failed: %s", strings.Join(failed, ", "))
	}
	return err
}

func parseOptions(args []string, usage io.Writer) (*options, error) {
	var o options
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(usage)
	patterns := flags.String("scenarios", "*", "names or patterns, separated by commas, such as select-*,idle")
	flags.BoolVar(&o.list, "list", false, "list the scenarios")
	flags.StringVar(&o.chart, "chart", "", "also draw the throughputs in this SVG `file`")
	flags.IntVar(&o.rounds, "rounds", 3, "runs of each subject; the median is reported")
	flags.DurationVar(&o.duration, "duration", 2*time.Second, "length of one run")
	flags.StringVar(&o.pgbouncer, "pgbouncer", cmp.Or(os.Getenv("PGBOUNCER"), "pgbouncer"), "the PgBouncer `program`; also $PGBOUNCER")
	flags.Func("pgbeamd", "a pgbeamd to measure, as `NAME[=BINARY][,VARIABLE=VALUE...]`; may be repeated", func(text string) error {
		parts := strings.Split(text, ",")
		name, binary, _ := strings.Cut(parts[0], "=")
		if name == "" || slices.ContainsFunc(parts[1:], func(p string) bool { return !strings.Contains(p, "=") }) {
			return errors.New("want NAME[=BINARY][,VARIABLE=VALUE...]")
		}
		o.variants = append(o.variants, variant{name, binary, parts[1:]})
		return nil
	})
	switch err := flags.Parse(args); {
	case err != nil:
		return nil, err
	case flags.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q; choose scenarios with -scenarios", flags.Arg(0))
	case o.rounds < 1 || o.duration <= 0:
		return nil, errors.New("-rounds and -duration must be positive")
	}
	if len(o.variants) == 0 {
		o.variants = []variant{{name: "pgbeamd"}}
	}
	for pattern := range strings.SplitSeq(*patterns, ",") {
		before := len(o.scenarios)
		for _, s := range scenarios() {
			if ok, _ := path.Match(pattern, s.name); ok {
				o.scenarios = append(o.scenarios, s)
			}
		}
		if len(o.scenarios) == before {
			return nil, fmt.Errorf("no scenario matches %q; see -list", pattern)
		}
	}
	return &o, nil
}
