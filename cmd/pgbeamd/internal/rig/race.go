//go:build race

package rig

// Race reports whether the tests, and so the daemon, have the race detector.
const Race = true
