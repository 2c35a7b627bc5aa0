// Package resilience tests the daemon against databases that fail, lag and fill
// up, and tests the limits that it puts on clients.
package resilience
