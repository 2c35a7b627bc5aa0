// Package connect tests, from outside, how clients reach the daemon and how it
// reaches PostgreSQL.
package connect
