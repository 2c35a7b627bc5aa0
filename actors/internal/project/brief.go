package project

// The three messages of an ordinary connection are mailbox.Brief, so that it starts no goroutine
// here. Their handlers must not block: they run on a poller.

func (arrived) Brief()  {}
func (welcomed) Brief() {}
func (left) Brief()     {}
