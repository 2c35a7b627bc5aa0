// Package l2 is the link to Valkey or Redis: the formats stored there, the
// channel on which nodes tell each other of invalidations, and the judgement
// whether the server is worth waiting for.
package l2

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"github.com/valkey-io/valkey-go"
)

const (
	tickInterval = 250 * time.Millisecond
	silenceLimit = 2 * time.Second
)

// Hooks are called from the link's goroutines.
type Hooks struct {
	// Subscribed is called before each connection is used. Changes published
	// before it may have been missed.
	Subscribed func()
	// Changed reports another node's invalidation.
	Changed func(Change)
	// Reachable is called when a connection is made, and then several times a
	// second while it lasts.
	Reachable func()
}

// Link keeps a connection up for as long as Run runs.
type Link struct {
	options   valkey.ClientOption
	maxResult int
	hooks     Hooks
	node      ID
	log       zerolog.Logger
	refusals  zerolog.Logger // sampled, since a full server refuses every Put

	client   atomic.Pointer[valkey.Client] // nil while down
	demoted  atomic.Bool
	calls    atomic.Int32
	unsent   atomic.Int64
	score    atomic.Int32
	suspects atomic.Pointer[[]string]
}

// New returns a link that is down until Run has connected.
func New(url string, maxResult int, hooks Hooks, log zerolog.Logger) (*Link, error) {
	options, err := ParseURL(url)
	if err != nil {
		return nil, err
	}
	l := &Link{options: options, maxResult: maxResult, hooks: hooks, log: log}
	l.refusals = log.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute})
	_, _ = rand.Read(l.node[:]) // documented never to fail
	return l, nil
}

// Run connects, and again after every loss, until ctx ends. It calls tried
// whenever an attempt has succeeded or failed.
func (l *Link) Run(ctx context.Context, tried func()) {
	for reported := false; ; {
		err := l.serve(ctx, func() {
			reported = false
			l.log.Info().Msg("L2 is connected")
			tried()
		})
		if ctx.Err() == nil && !reported {
			reported = true
			l.log.Warn().Err(err).Msg("L2 is down; queries go on without it")
		}
		tried()
		select {
		case <-ctx.Done():
			return
		case <-time.After(tickInterval):
		}
	}
}

// serve runs one connection and returns why it ended.
func (l *Link) serve(ctx context.Context, connected func()) error {
	client, err := valkey.NewClient(l.options)
	if err != nil {
		if client != nil {
			client.Close()
		}
		return err
	}
	defer client.Close()
	subscriber, _ := client.Dedicate()
	defer subscriber.Close()

	lost := subscriber.SetPubSubHooks(valkey.PubSubHooks{OnMessage: l.receive})
	if err := ask(ctx, subscriber, subscriber.B().Subscribe().Channel(channel).Build()); err != nil {
		return fmt.Errorf("subscribe: %w", err)
	}
	l.hooks.Subscribed()
	l.demoted.Store(false)
	l.score.Store(0)
	l.client.Store(&client)
	defer l.client.Store(nil)
	connected()
	return l.watch(ctx, subscriber, lost)
}

func (l *Link) watch(ctx context.Context, subscriber valkey.DedicatedClient, lost <-chan error) error {
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for !l.demoted.Load() {
		l.hooks.Reachable()
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-lost:
			return errors.Join(errors.New("subscription lost"), err)
		case <-ticker.C:
		}
		if err := ask(ctx, subscriber, subscriber.B().Ping().Build()); err != nil {
			return fmt.Errorf("ping: %w", err)
		}
		if !l.Usable() {
			l.probe(ctx)
		}
	}
	return errors.New("the server is read-only")
}

func (l *Link) receive(m valkey.PubSubMessage) {
	if node, change, ok := decodeChange([]byte(m.Message)); ok && node != l.node {
		l.hooks.Changed(change)
	}
}

func ask(ctx context.Context, c valkey.DedicatedClient, command valkey.Completed) error {
	ctx, cancel := context.WithTimeout(ctx, silenceLimit)
	defer cancel()
	return c.Do(ctx, command).Error()
}

// Ping connects once and checks that the server runs scripts.
func Ping(ctx context.Context, url string) error {
	options, err := ParseURL(url)
	if err != nil {
		return err
	}
	client, err := valkey.NewClient(options)
	if client != nil {
		defer client.Close()
	}
	if err != nil {
		return err
	}
	return client.Do(ctx, client.B().Eval().Script("return 1").Numkeys(1).Key(prefix+"ping").Build()).Error()
}
