# shellcheck shell=bash
# Makes the hdfs command of a Hadoop 3 installation run Varve's namenode, dfsadmin and disk.
# Link this file into $HADOOP_CONF_DIR/shellprofile.d, or copy it there and set VARVE_HOME.

VARVE_HOME=${VARVE_HOME:-$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../..}

varve_subcommand() {
  if ! compgen -G "$VARVE_HOME/lib/varve-tools*.jar" >/dev/null; then
    echo "hdfs: Varve is not in $VARVE_HOME: set VARVE_HOME to where it was unpacked" >&2
    exit 1
  fi
  # Varve brings its own Hadoop jars, which must not be mixed with those of another release.
  # Hadoop's script goes on to add the configuration directory and HADOOP_CLASSPATH.
  CLASSPATH="$VARVE_HOME/lib/*"
  HADOOP_CLASSNAME=dev.varve.tools.Hdfs
  HADOOP_SUBCMD_ARGS=("$@")
}

hdfs_subcommand_namenode() {
  HADOOP_SUBCMD_SUPPORTDAEMONIZATION=true
  varve_subcommand namenode "$@"
}

hdfs_subcommand_dfsadmin() {
  varve_subcommand dfsadmin "$@"
}

hdfs_subcommand_disk() {
  varve_subcommand disk "$@"
}
