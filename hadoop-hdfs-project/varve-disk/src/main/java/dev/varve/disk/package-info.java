/**
 * A large random-access disk, kept as a log in HDFS. Start at {@link dev.varve.disk.Disks}. The
 * public types of this package are the whole API.
 */
@NullMarked
package dev.varve.disk;

import org.jspecify.annotations.NullMarked;
