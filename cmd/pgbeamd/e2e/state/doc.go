// Package state tests, from outside, the parts of transaction pooling that a
// comparison with PostgreSQL cannot show: costs, pins, limits and failures.
package state
