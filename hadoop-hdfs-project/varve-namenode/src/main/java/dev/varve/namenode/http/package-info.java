/**
 * The NameNode's web server: WebHDFS, fsck, the console, metrics and the health check. Start at
 * {@code NameNodeHttpServer}, which lists the routes.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.http;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
