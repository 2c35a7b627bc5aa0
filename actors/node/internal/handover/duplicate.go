package handover

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// Socket is a listening socket, which lends its descriptor for the length of a call.
type Socket interface {
	Control(use func(fd uintptr)) error
}

// duplicate avoids the listener's own File method. Passing that file to a child
// would put the socket in blocking mode, under our own accept loop too.
func duplicate(socket Socket) (_ *os.File, err error) {
	var fd int
	controlErr := socket.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	if err := errors.Join(controlErr, err); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), "listener"), nil
}
