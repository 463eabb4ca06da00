package syscalls

import "strings"

// ringOps are io_uring's operations in the order of their numbers, which every architecture shares.
var ringOps = strings.Fields(`nop readv writev fsync read_fixed write_fixed poll_add poll_remove sync_file_range sendmsg
	recvmsg timeout timeout_remove accept async_cancel link_timeout connect fallocate openat close
	files_update statx read write fadvise madvise send recv openat2 epoll_ctl
	splice provide_buffers remove_buffers tee shutdown renameat unlinkat mkdirat symlinkat linkat
	msg_ring fsetxattr setxattr fgetxattr getxattr socket uring_cmd send_zc sendmsg_zc read_multishot
	waitid futex_wait futex_wake futex_waitv fixed_fd_install ftruncate bind listen recv_zc epoll_wait
	readv_fixed writev_fixed pipe`)

// Ring describes an operation of io_uring. It has no name if the number is unknown.
func Ring(number uint64) Call {
	if number >= uint64(len(ringOps)) {
		return Call{}
	}
	name := ringOps[number]
	return Call{Name: name, Operation: Named(name).Operation, Unrecorded: true}
}
