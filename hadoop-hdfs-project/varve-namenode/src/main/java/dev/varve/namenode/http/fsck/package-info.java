/** The server's half of the stock {@code hdfs fsck}. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.http.fsck;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
