/** The NameNode's side of Apache's {@code hdfs fsck}. Start at {@code FsckHandler}. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.http.fsck;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
