// Workload does, in the guest, what BusyBox cannot be made to.
package main

import (
	"encoding/binary"
	"log"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

func main() {
	switch command, argument := os.Args[1], os.Args[2]; command {
	case "files":
		files(argument)
	case "denied":
		denied(argument)
	case "say":
		say(argument)
	case "flood":
		flood(argument)
	case "produce":
		produce(argument)
	case "without-fsync":
		withoutFsync(os.Args[2:])
	case "without-audit-socket":
		withoutAuditSocket(os.Args[2:])
	default:
		log.Fatalf("unknown command %q", command)
	}
}

func must(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func open(name string, flags int) int {
	fd, err := unix.Open(name, flags, 0o644)
	must(err)
	return fd
}

// files does each file operation in dir, which holds only the file "old".
func files(dir string) {
	must(os.Chdir(dir))
	open("old", unix.O_RDONLY)
	file := open("new", unix.O_WRONLY|unix.O_CREAT)
	_, err := unix.Openat2(unix.AT_FDCWD, "new2", &unix.OpenHow{Flags: unix.O_WRONLY | unix.O_CREAT, Mode: 0o644})
	must(err)
	must(unix.Mkdir("sub", 0o755))
	must(unix.Mkfifo("sub/fifo", 0o644))
	must(unix.Symlink("../new", "sub/soft"))
	must(unix.Link("new", dir+"/hard"))
	sub := open("sub", unix.O_RDONLY)
	must(unix.Chmod("new", 0o600))
	must(unix.Fchmod(file, 0o640))
	must(unix.Chown("new", 1000, 1000))
	must(unix.Truncate("new", 1))
	must(unix.Setxattr("new", "user.a", []byte("b"), 0))
	must(unix.Removexattr("new", "user.a"))
	must(unix.Rename("new", "sub/moved"))
	must(unix.Rename("new2", "old"))
	must(unix.Unlink("hard"))
	must(unix.Unlinkat(sub, "fifo", 0))
	must(unix.Mkdir("point", 0o755))
	must(unix.Mount("none", dir+"/point", "tmpfs", 0, ""))
	must(unix.Unmount(dir+"/point", 0))
	must(unix.Rmdir("point"))
}

// denied tries, as a user who may not, to change dir and to read its file "old".
func denied(dir string) {
	must(unix.Setuid(1000))
	_, _ = unix.Open(dir+"/old", unix.O_RDWR, 0)
	_, _ = unix.Open(dir+"/mine", unix.O_WRONLY|unix.O_CREAT, 0o644)
	_ = unix.Mkdir(dir+"/mydir", 0o755)
	_ = unix.Symlink("/etc/passwd", dir+"/mylink")
	_ = unix.Rename(dir+"/old", dir+"/stolen")
	_ = unix.Unlink(dir + "/old")
}

// say sends the guest's kernel a USER_LOGIN message, given with Go's escapes.
func say(quoted string) {
	text, err := strconv.Unquote(`"` + quoted + `"`)
	must(err)
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_AUDIT)
	must(err)
	const userLogin = 1112
	message, err := binary.Append(nil, binary.NativeEndian, unix.NlMsghdr{
		Len: uint32(unix.NLMSG_HDRLEN + len(text) + 1), Type: userLogin, Flags: unix.NLM_F_REQUEST,
	})
	must(err)
	must(unix.Sendto(fd, append(message, text+"\x00"...), 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}))
}

// flood calls getpgid so many times.
func flood(times string) {
	n, err := strconv.Atoi(times)
	must(err)
	for range n {
		_, _ = unix.Getpgid(0)
	}
}
