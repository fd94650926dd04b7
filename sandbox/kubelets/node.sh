#!/bin/sh
# The init process of one node, already in namespaces of its own. Nothing here may change the host.
set -eu
dir=$1 name=$2 address=$3 gateway=$4 routes=$5

hostname "$name"

hierarchies=$(cut -d: -f2 /proc/self/cgroup)
mount -t sysfs sysfs /sys
if [ -z "$hierarchies" ]; then
  mount -t cgroup2 cgroup2 /sys/fs/cgroup
  # With cgroup v2, a group that hands controllers down may hold no process itself.
  mkdir /sys/fs/cgroup/init
  echo $$ >/sys/fs/cgroup/init/cgroup.procs
  read -r controllers </sys/fs/cgroup/cgroup.controllers
  for controller in $controllers; do echo "+$controller" >/sys/fs/cgroup/cgroup.subtree_control; done
else
  mount -t tmpfs tmpfs /sys/fs/cgroup
  for controllers in $hierarchies; do
    folder=/sys/fs/cgroup/${controllers#name=}
    mkdir "$folder"
    case $controllers in name=*) controllers=none,$controllers ;; esac
    mount -t cgroup -o "$controllers" cgroup "$folder"
  done
  mkdir /sys/fs/cgroup/unified
  mount -t cgroup2 cgroup2 /sys/fs/cgroup/unified
fi

mount -t tmpfs tmpfs /run
for folder in /var/lib /var/log /mnt; do
  mkdir -p "$dir/root$folder"
  mount --bind "$dir/root$folder" "$folder"
done

# As on a real node, its name resolves to its address. That is where gloo listens in a pod with hostNetwork.
printf '127.0.0.1 localhost\n%s %s\n' "${address%/*}" "$name" >/run/hosts
mount --bind /run/hosts /etc/hosts

# The kubelet would write these host-wide settings. It finds plain files that hold its values already.
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
  kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
  file=$(mktemp /run/sysctl.XXXXXX)
  echo "${setting#*=}" >"$file"
  mount --bind "$file" "/proc/sys/${setting%=*}"
done
mount --make-rshared /

touch "$dir/isolated"
until ip link show eth0 >/dev/null 2>&1; do sleep 0.05; done
ip link set lo up
ip address add "$address" dev eth0
ip link set eth0 up
ip route add default via "$gateway"
for route in $routes; do ip route add "${route%=*}" via "${route#*=}"; done
echo 1 >/proc/sys/net/ipv4/ip_forward

# Like systemd's Restart=always, except while /run/<program>.stopped exists.
supervise() {
  while :; do
    if [ ! -e "/run/$1.stopped" ]; then
      "$@" >>"$dir/$1.log" 2>&1 &
      echo $! >"/run/$1.pid"
      wait $! || true
      rm "/run/$1.pid"
    fi
    sleep 0.2
  done
}

supervise containerd --config "$dir/containerd.toml" &
supervise kube-proxy --config "$dir/kube-proxy.yaml" &
until [ -S /run/containerd/containerd.sock ]; do sleep 0.05; done
supervise kubelet --config "$dir/kubelet.yaml" --kubeconfig "$dir/kubelet.kubeconfig" --node-ip "${address%/*}" &
wait
