/** The server's half of the stock {@code hdfs fsck}. */
@NullMarked
package dev.varve.namenode.http.fsck;

import org.jspecify.annotations.NullMarked;
