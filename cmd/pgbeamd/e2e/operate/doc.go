// Package operate tests, from outside, what an operator does to a running
// daemon: reload, drain, hand over and install.
package operate
